// Reads fields from the metadata of any kind of object.
import type { Metadata } from '../../kube/resources.ts';

export function creationSeconds({ creationTimestamp = '' }: Metadata): number {
  return Date.parse(creationTimestamp) / 1000 || 0;
}
