// This folder is the publisher as a whole, which the sidecar and the library both run. `options/` turns options into
// settings, `wiring.ts` joins the parts, and this file takes them from the first call to the driver to the last closed
// connection. The files in `library/` adapt what a host program passes in.
import { once } from 'node:events';
import { resolvesWithin } from '../basics/clock.ts';
import type { ManagedDriver } from '../csi/types.ts';
import { Api } from '../kube/client/api.ts';
import type { HttpTransport } from '../kube/client/transport.ts';
import type { PublisherSettings } from './options/resolve.ts';
import { type Parts, startPublisher } from './wiring.ts';

export interface RunParts extends Omit<Parts, 'api' | 'driver' | 'driverInfo'> {
  transport: HttpTransport;
  driver: ManagedDriver;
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

  const publish = async (): Promise<void> => {
    state.driver = driver;
    const driverInfo = await driver.connect();
    signal.throwIfAborted();
    state.driverName = driverInfo.name;
    const start = async (): Promise<void> => {
      released = (await startPublisher(settings, { ...parts, api: new Api(transport), driverInfo, signal }))
        .stopped;
      parts.onStarted?.();
    };
    await Promise.all([driver.stayConnected(driverInfo), start()]);
  };

  try {
    if (!parts.signal.aborted) await Promise.race([once(parts.signal, 'abort', { signal }), publish()]);
    log.info('stopping; the objects stay');
  } finally {
    stop.abort();
    driver.close();
    await resolvesWithin(clock, RELEASE_MS, released);
    transport.close();
  }
}
