// Reads the annotations with which an operator adjusts the numbers that are published for a StorageClass.
import { parseQuantity } from '../kube/quantity.ts';
import {
  type Declaration,
  EPHEMERAL,
  parseSize,
  parseSizePer,
  PER_CLUSTER,
  PER_NODE,
  SIZE,
  SIZE_PER,
} from './sizes.ts';

export const HEADROOM = 'csi-capacity/headroom';
export const POOL = 'csi-capacity/pool';

export interface ClassSettings {
  /** The space to keep free in each segment. */
  readonly headroom: bigint | undefined;
  /** StorageClasses that name the same pool share the same free space. */
  readonly pool: string | undefined;
  /** It is set if the StorageClass has the annotation for a size. */
  readonly declared: Declaration | undefined;
  /** One message for each annotation that is ignored because it is invalid. */
  readonly problems: readonly string[];
}

const POOL_NAME = /^[^\s\p{C}]{1,253}$/u;

export function settingsOf(annotations: Readonly<Record<string, string>> = {}): ClassSettings {
  const problems: string[] = [];
  const read = <Value>(
    name: string,
    parse: (text: string) => Value | undefined,
    remedy: string,
  ): Value | undefined => {
    const text = annotations[name];
    const value = text === undefined ? undefined : parse(text.trim());
    if (text !== undefined && value === undefined)
      problems.push(`${name} is ${JSON.stringify(text.slice(0, 100))}; use ${remedy}`);
    return value;
  };
  const readDeclaration = (): Declaration => {
    const per =
      SIZE_PER in annotations
        ? read(SIZE_PER, parseSizePer, `${PER_CLUSTER}, or the key of a node label`)
        : PER_NODE;
    const size =
      per === PER_CLUSTER
        ? read(SIZE, (text) => (text === EPHEMERAL ? undefined : parseSize(text)), 'a quantity such as 500Gi')
        : read(SIZE, parseSize, `a quantity such as 500Gi, or ${EPHEMERAL}`);
    return { size, per };
  };
  return {
    headroom: read(HEADROOM, parseHeadroom, '0 or a quantity such as 20Gi'),
    pool: read(POOL, (text) => POOL_NAME.exec(text)?.[0], 'a name without spaces'),
    declared: SIZE in annotations ? readDeclaration() : undefined,
    problems,
  };
}

function parseHeadroom(text: string): bigint | undefined {
  const bytes = parseQuantity(text);
  return bytes !== undefined && bytes >= 0n ? bytes : undefined;
}
