// The shape of the results, which is that of bench/results.json.
import type { Size } from '../arena/arena.ts';
import { median } from '../tools/statistics.ts';

/** One contestant's figures from one run. */
export type Run = Record<string, number | undefined>;
/** By contestant and figure, the value of each run. */
export type Contest = Record<string, Record<string, number[]>>;
/** Of a measure of the product alone. */
export type Figures = Record<string, number | number[]>;

export const CONTESTS = [
  'start',
  'compare',
  'defaults',
  'steady',
  'scale',
  'simulation',
  'declaredSizes',
] as const;
export const LOADS = [
  'restart',
  'slowDriver',
  'freshness',
  'soak',
  'inspect',
  'busy',
  'gate',
  'scheduler',
] as const;

export type SizeResults = Size & { nodeBytes?: number } & Partial<
    Record<(typeof CONTESTS)[number], Contest> & Record<(typeof LOADS)[number], Figures>
  >;

export interface Machine {
  cores: number;
  cpu?: string;
  /** The release that the product ran on, and how it was started. */
  node: string;
  nodeOptions?: string[];
  env?: Record<string, string>;
}

export interface Results {
  machine: Machine;
  sizes: SizeResults[];
  idle?: Contest;
  library?: Contest;
  fleet?: Contest;
  recovery?: Figures;
  placement?: Contest;
  /** By situation. */
  outcomes?: Record<string, Contest>;
  /** Each event counts as a contestant. */
  stalls?: Contest;
  /** Each shape of input counts as a contestant. */
  inject?: Contest;
}

export function medianOf(contest: Contest | undefined, name: string, figure: string): number | undefined {
  return medianIn(contest?.[name], figure);
}

export function medianIn(figures: Figures | undefined, figure: string): number | undefined {
  const values = figures?.[figure];
  return values && median([values].flat());
}

export function ratioOf(
  contest: Contest | undefined,
  figure: string,
  name: string,
  base: string,
): number | undefined {
  const [value, baseValue] = [medianOf(contest, name, figure), medianOf(contest, base, figure)];
  return value === undefined || !baseValue ? undefined : value / baseValue;
}
