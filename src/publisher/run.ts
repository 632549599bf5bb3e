// This folder is the publisher as a whole, which the sidecar and the library both run. `options/` turns options into
// settings, `wiring.ts` joins the parts, and this file takes them from the first call to the driver to the last closed
// connection. The files in `library/` adapt what a host program passes in.
import { once } from 'node:events';
import { resolvesWithin, sleep } from '../basics/clock.ts';
import type { ManagedDriver } from '../csi/types.ts';
import { Api } from '../kube/client/api.ts';
import type { HttpTransport } from '../kube/client/transport.ts';
import type { PublisherSettings } from './options/resolve.ts';
import { type Parts, startPublisher } from './wiring.ts';

export interface RunParts extends Omit<Parts, 'api' | 'driver' | 'driverInfo'> {
  transport: HttpTransport;
  /** With a provisioner's name, the numbers come from the sizes that its StorageClasses declare. */
  driver: ManagedDriver | { provisioner: string };
  /** Is called once the cluster has been listed and the owner has been found. */
  onStarted?: () => void;
}

/** How long a publisher that is stopping may take to release its Lease. */
const RELEASE_MS = 1500;

/**
 * Publishes until the signal aborts, or rejects with an error that no retry can cure. In both cases it first closes the
 * driver and the transport, and leaves no timer running.
 */
export async function runPublisher(settings: PublisherSettings, parts: RunParts): Promise<void> {
  const { transport, driver, state, clock, log } = parts;
  const stop = new AbortController();
  const { signal } = stop;
  let released = Promise.resolve();

  const start = async (source: Pick<Parts, 'driver' | 'driverInfo'>): Promise<void> => {
    state.driverName = source.driverInfo.name;
    released = (await startPublisher(settings, { ...parts, ...source, api: new Api(transport), signal }))
      .stopped;
    parts.onStarted?.();
  };
  const publish = async (): Promise<void> => {
    if ('provisioner' in driver) {
      state.driver = { isConnected: true };
      await start({ driver: undefined, driverInfo: { name: driver.provisioner, isDeclared: true } });
      await sleep(clock, Infinity, signal);
      return;
    }
    state.driver = driver;
    const driverInfo = await driver.connect();
    signal.throwIfAborted();
    await Promise.all([driver.stayConnected(driverInfo), start({ driver, driverInfo })]);
  };

  try {
    if (!parts.signal.aborted) await Promise.race([once(parts.signal, 'abort', { signal }), publish()]);
    log.info('stopping; the objects stay');
  } finally {
    stop.abort();
    if ('close' in driver) driver.close();
    await resolvesWithin(clock, RELEASE_MS, released);
    transport.close();
  }
}
