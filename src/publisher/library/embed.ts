// Runs the publisher inside a host program. gRPC and prom-client are loaded only if the options call for them.
import { scoped, systemClock as clock } from '../../basics/clock.ts';
import { FatalError, messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import { USER_AGENT, VERSION } from '../../basics/version.ts';
import type { ManagedDriver } from '../../csi/types.ts';
import { KubeConfigCredentials, mayHaveDroppedProxy } from '../../kube/client/kube-config.ts';
import { HttpTransport } from '../../kube/client/transport.ts';
import { matches, type Term } from '../../kube/selectors.ts';
import type { Observers } from '../../telemetry/event-metrics.ts';
import type { PublisherState } from '../../telemetry/state-metrics.ts';
import { withOptionNames } from '../options/flag-names.ts';
import type { Publisher } from '../public-types.ts';
import { runPublisher } from '../run.ts';
import { logTo } from './host-log.ts';
import { type HostOptions, readRefreshTerm } from './host-options.ts';
import { InProcessDriver } from './in-process-driver.ts';

const DROPPED_PROXY =
  "this version of client-node drops a kubeconfig's proxy-url, so no proxy is used; upgrade it to 1.1, or set proxyUrl on kubeConfig.getCurrentCluster(), to '' if there is no proxy";

const ignore = (): void => undefined;
const NO_METRICS: Observers = {
  controller: { askQueue: { added: ignore, finished: ignore }, askRetried: ignore, wrote: ignore },
  driverCalled: ignore,
  watchRestarted: ignore,
};

export async function embedPublisher(options: HostOptions): Promise<Publisher> {
  const { settings, signal: hostSignal } = options;
  hostSignal?.throwIfAborted();
  // The first asks the publisher to stop. The second aborts when it has, and takes everything out of the host.
  const [stopping, ended] = [new AbortController(), new AbortController()];
  const requestStop = (): void => stopping.abort();
  hostSignal?.addEventListener('abort', requestStop);
  ended.signal.addEventListener('abort', () => hostSignal?.removeEventListener('abort', requestStop));
  const log = logTo(options.logger, settings.verbosity, ended.signal);
  const state: PublisherState = {};

  let onStarted = ignore;
  const started = new Promise<void>((resolve) => (onStarted = resolve));
  const run = async (): Promise<void> => {
    const credentials = new KubeConfigCredentials(options.kubeConfig, scoped(clock, ended.signal));
    if (mayHaveDroppedProxy(options.kubeConfig)) log.warn(DROPPED_PROXY);
    const observers = await observersFor(options, state, ended.signal);
    await credentials.check(stopping.signal);
    const driver = await driverFor(options, observers, log);
    const transport = new HttpTransport(credentials.server, credentials, USER_AGENT, clock);
    const { signal } = stopping;
    await runPublisher(settings, { transport, driver, clock, log, observers, state, signal, onStarted });
  };
  const stopped = run()
    .catch((error: unknown) => {
      if (error instanceof FatalError) error.message = withOptionNames(error.message);
      // A failure of the start needs no line, because the host is waiting for it.
      if (state.view) log.error('the capacity publisher has stopped', { cause: messageOf(error) });
      throw error;
    })
    .finally(() => ended.abort());
  const settled = stopped.catch(ignore);

  await Promise.race([started, stopped]);
  if (stopping.signal.aborted) await settled;
  hostSignal?.throwIfAborted();
  return {
    get isLeader() {
      return state.controller !== undefined;
    },
    stopped,
    refresh: (only) => refresh(state, readRefreshTerm(only)),
    stop: () => {
      requestStop();
      return settled;
    },
  };
}

/** A standby has nothing to do, because it asks for every pair when it becomes the leader. */
function refresh({ view, controller }: PublisherState, term: Term): void {
  if (!view || !controller) return;
  if (term.length === 0) {
    controller.refresh('all');
    return;
  }
  const keys = new Set<string>();
  for (const { segment } of view.pairs.within(view.segments.matching([term])))
    if (matches(segment.labels, term)) keys.add(segment.key);
  controller.refresh(keys);
}

async function observersFor(
  options: HostOptions,
  state: PublisherState,
  until: AbortSignal,
): Promise<Observers> {
  const { registry, settings } = options;
  if (!registry) return NO_METRICS;
  const { addMetrics } = await import('./host-metrics.ts');
  const { skipEmpty, metricsPerSegment: perSegment } = settings;
  return addMetrics(registry, state, { version: VERSION, clock, skipEmpty, perSegment }, until);
}

async function driverFor(
  { driver, settings }: HostOptions,
  { driverCalled: called }: Observers,
  log: Log,
): Promise<ManagedDriver> {
  const { timeoutMs, nodeName } = settings;
  if ('host' in driver) return new InProcessDriver(driver, timeoutMs, clock, called);
  const { Driver } = await import('../../csi/driver.ts');
  return new Driver({ address: driver, timeoutMs, askNode: nodeName !== undefined, called, clock, log });
}
