// Runs the publisher as a process of its own, with a kubeconfig loader, an HTTP endpoint and signal handlers.
import { once } from 'node:events';
import { Registry } from 'prom-client';
import { sleep, systemClock as clock } from '../basics/clock.ts';
import { Driver } from '../csi/driver.ts';
import type { PublisherSettings } from '../publisher/options/resolve.ts';
import { runPublisher } from '../publisher/run.ts';
import { registerEventMetrics } from '../telemetry/event-metrics.ts';
import type { Log } from '../basics/log.ts';
import { type Routes, serve } from '../telemetry/server.ts';
import { driverLabelOf, renderStateMetrics, type PublisherState } from '../telemetry/state-metrics.ts';
import { releaseClosedStreams } from './closed-streams.ts';
import { connectToCluster } from './cluster.ts';
import type { SidecarFlags } from './flags.ts';
import { addressOf, endpointOf, settingsOf } from './sidecar-options.ts';
import type { Environment } from './usage.ts';
import { VERSION } from '../basics/version.ts';

/** Resolves after SIGTERM or SIGINT. It rejects with an error that no retry can cure. */
export async function runSidecar(flags: SidecarFlags, env: Environment, log: Log): Promise<void> {
  const stop = new AbortController();
  const signalled = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]).then(() =>
    stop.abort(),
  );
  const settings = settingsOf(flags, env);
  const endpoint = endpointOf(flags);
  releaseClosedStreams();

  const state: PublisherState = {};
  const registry = new Registry();
  const observers = registerEventMetrics(registry, () => driverLabelOf(state));
  const sources = { file: flags.kubeconfig.value, server: flags.master.value, caller: 'sidecar' } as const;
  const cluster = settings && (await Promise.race([connectToCluster(sources, env, clock), signalled]));
  if (endpoint) await serve(endpoint, routesFor(state, registry, settings), log);
  if (!settings)
    log.info('publishing is off; turn it on with --capacity-controller-deployment-mode=central (or local)');
  if (!settings || !cluster) {
    // A signal handler alone does not keep the process alive.
    await Promise.race([signalled, sleep(clock, Infinity)]);
    log.info('stopping; the objects stay');
    return;
  }

  const provisioner = flags.provisioner.value;
  const driver =
    provisioner !== undefined
      ? { provisioner }
      : new Driver({
          address: addressOf(flags),
          timeoutMs: settings.timeoutMs,
          askNode: settings.nodeName !== undefined,
          called: observers.driverCalled,
          clock,
          log,
          omitsStacks: true,
        });
  const { transport } = cluster;
  await runPublisher(settings, { transport, driver, clock, log, observers, state, signal: stop.signal });
}

function routesFor(state: PublisherState, events: Registry, settings: PublisherSettings | undefined): Routes {
  const options = {
    version: VERSION,
    clock,
    skipEmpty: settings?.skipEmpty ?? false,
    perSegment: settings?.metricsPerSegment ?? false,
  };
  const unreadiness = (): string | undefined => {
    if (!state.driver?.isConnected) return 'waiting for the driver';
    return state.view ? undefined : 'waiting for the first lists and the owner';
  };
  return {
    metrics: async () => `${await events.metrics()}\n${await renderStateMetrics(state, options)}`,
    checks: {
      // A restart cures no outage of the driver or the API server, so the process is healthy as long as it answers.
      '/healthz': () => undefined,
      '/healthz/leader-election': () =>
        state.election?.isStuck ? 'the leader election is stuck' : undefined,
      '/readyz': () => (settings ? unreadiness() : undefined),
    },
  };
}
