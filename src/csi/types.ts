// What the rest of the program knows of a driver.
import type { Emitter } from '../basics/emitter.ts';

export type DriverAddress = { socketPath: string } | { hostPort: string };

export interface DriverInfo {
  name: string;
  /** Whether the driver has the capability VOLUME_ACCESSIBILITY_CONSTRAINTS. */
  hasTopology: boolean;
  /** The topology that NodeGetInfo reported, if it was called. */
  nodeTopology: Record<string, string> | undefined;
}

export const DRIVER_NAME_RULE =
  'up to 63 letters, digits, dashes and dots, with a letter or digit at each end';

export function isDriverName(name: string): boolean {
  return /^[A-Za-z0-9]([-.A-Za-z0-9]{0,61}[A-Za-z0-9])?$/.test(name);
}

export interface CapacityQuestion {
  parameters: Readonly<Record<string, string>>;
  accessibleTopology?: { segments: Readonly<Record<string, string>> };
}

export interface Amounts {
  capacity: bigint;
  maximumVolumeSize: bigint | undefined;
  /** These two are set if the number comes from a declared size, and not from a driver. */
  size?: bigint | undefined;
  used?: bigint | undefined;
}

export interface DriverPresence {
  readonly isConnected: boolean;
  readonly lost: Emitter;
  /** The driver answers again after it was away. */
  readonly returned: Emitter;
}

export interface CapacitySource extends DriverPresence {
  getCapacity(question: CapacityQuestion): Promise<Amounts>;
}

/** A driver that the publisher connects to when it starts, and lets go of when it stops. */
export interface ManagedDriver extends CapacitySource {
  connect(): Promise<DriverInfo>;
  /** Never resolves. It rejects if another driver takes the place of the expected one. */
  stayConnected(expected: DriverInfo): Promise<never>;
  /** Ends all calls, connections and timers. */
  close(): void;
}

export type CallObserver = (method: string, code: string, ms: number) => void;

export class CallFailed extends Error {
  /** The code is spelled as in Go: `DeadlineExceeded`. */
  constructor(
    readonly code: string,
    readonly details: string,
  ) {
    super(`${code}: ${details}`);
  }
}

export function failedWith(error: unknown, code: string): error is CallFailed {
  return error instanceof CallFailed && error.code === code;
}
