// The library. Everything that this file exports is a promise to users; docs/library.md describes it.
import { embedPublisher } from './publisher/library/embed.ts';
import { readHostOptions } from './publisher/library/host-options.ts';
import type { Publisher, PublishOptions } from './publisher/public-types.ts';

export type {
  CapacityAnswer,
  CapacityDriver,
  CapacityRequest,
  LeaderElectionOptions,
  Logger,
  Publisher,
  PublishOptions,
} from './publisher/public-types.ts';

/**
 * Publishes a CSI driver's free space as CSIStorageCapacity objects, until the publisher is stopped.
 *
 * It resolves once the cluster has been listed, and the first objects follow shortly after. While the API server or the
 * driver's socket cannot be reached, or refuses it, it logs why and keeps trying until `options.signal` aborts. It
 * rejects with a TypeError if an option is invalid.
 */
export async function publishCapacity(options: PublishOptions): Promise<Publisher> {
  return embedPublisher(readHostOptions(options));
}
