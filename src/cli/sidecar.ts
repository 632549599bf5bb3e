// The sidecar as a process: its connections, its endpoint, and how it ends.
import { once } from 'node:events';
import { Registry } from 'prom-client';
import { sleep, systemClock as clock } from '../basics/clock.ts';
import { Driver } from '../csi/driver.ts';
import { registerEventMetrics } from '../telemetry/event-metrics.ts';
import type { Log } from '../basics/log.ts';
import { type Routes, serve } from '../telemetry/server.ts';
import { renderStateMetrics, type PublisherState } from '../telemetry/state-metrics.ts';
import { releaseClosedStreams } from './closed-streams.ts';
import { connectToCluster } from './cluster.ts';
import type { SidecarFlags } from './flags.ts';
import { startPublisher } from './publisher.ts';
import { endpointOf, type Environment, settingsOf } from './settings.ts';
import { VERSION } from './version.ts';

const SHUTDOWN_MS = 1500;

/** Resolves after SIGTERM or SIGINT, and rejects with what cannot be retried. */
export async function runSidecar(flags: SidecarFlags, env: Environment, log: Log): Promise<void> {
  const signalled = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
  const settings = settingsOf(flags, env);
  const endpoint = endpointOf(flags);
  const stop = new AbortController();
  let stopped = Promise.resolve();
  releaseClosedStreams();

  const state: PublisherState = {};
  const registry = new Registry();
  const observers = registerEventMetrics(registry, () => state.driverName ?? 'unknown-driver');

  const run = async (): Promise<void> => {
    const cluster =
      settings &&
      (await connectToCluster(
        { file: flags.kubeconfig.value, server: flags.master.value, caller: 'sidecar' },
        env,
        clock,
      ));
    if (endpoint) await serve(endpoint, routesFor(state, registry, flags, settings !== undefined), log);
    if (!settings || !cluster) {
      log.info('publishing is off; turn it on with --capacity-controller-deployment-mode=central (or local)');
      return sleep(clock, Infinity);
    }

    const driver = new Driver({
      address: flags.address.value,
      timeoutMs: flags.timeout.value,
      askNode: settings.view.nodeName !== undefined,
      called: observers.driverCalled,
      clock,
      log,
    });
    state.driver = driver;
    const driverInfo = await driver.connect();
    state.driverName = driverInfo.name;

    const parts = { api: cluster.api, driver, driverInfo, clock, log, observers, state, signal: stop.signal };
    await Promise.all([
      driver.stayConnected(driverInfo),
      startPublisher(settings, parts).then((running) => (stopped = running.stopped)),
    ]);
  };

  try {
    await Promise.race([run(), signalled]);
    log.info('stopping; the objects stay');
  } finally {
    stop.abort();
    await Promise.race([stopped, sleep(clock, SHUTDOWN_MS)]);
  }
}

function routesFor(
  state: PublisherState,
  events: Registry,
  flags: SidecarFlags,
  isPublishing: boolean,
): Routes {
  const options = {
    version: VERSION,
    clock,
    skipEmpty: flags.skipEmpty.value,
    perSegment: flags.metricsPerSegment.value,
  };
  const unreadiness = (): string | undefined => {
    if (!state.driver?.isConnected) return 'waiting for the driver';
    return state.view ? undefined : 'waiting for the first lists and the owner';
  };
  return {
    metrics: async () => `${await events.metrics()}\n${await renderStateMetrics(state, options)}`,
    checks: {
      // A restart cures no outage of the driver or the API server, so answering at all is the test.
      '/healthz': () => undefined,
      '/healthz/leader-election': () =>
        state.election?.isStuck ? 'the election has stopped turning' : undefined,
      '/readyz': () => (isPublishing ? unreadiness() : undefined),
    },
  };
}
