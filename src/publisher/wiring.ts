// Wires the parts together. It touches neither the process nor the network itself, so it also runs in virtual time.
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import { type Cancel, type Clock, scoped } from '../basics/clock.ts';
import type { ReadingSource } from '../capacity/ask/asker.ts';
import { askingDriver, readingSizes } from '../capacity/ask/sources.ts';
import { Controller } from '../capacity/controller.ts';
import { Requests } from '../capacity/write/requests.ts';
import { type ClusterView, type Subject, watchCluster } from '../capacity/view/view.ts';
import type { CapacitySource, DriverPresence } from '../csi/types.ts';
import type { Api } from '../kube/client/api.ts';
import { SecondTryApi } from '../kube/client/second-try.ts';
import { Election, type Leadership } from '../kube/election.ts';
import { WatchGroup } from '../kube/informer/group.ts';
import type { WatchContext } from '../kube/informer/watcher.ts';
import { walkChain } from '../owner/chain.ts';
import { findNode, followNode } from '../owner/node.ts';
import { ENDING, OPEN } from '../owner/ownership.ts';
import { NO_OWNER, type Owner, OwnerTracker } from '../owner/tracker.ts';
import { Throttle } from '../queue/throttle.ts';
import { leaseNameOf } from '../storage/labels.ts';
import { SIZE } from '../storage/sizes.ts';
import type { Observers } from '../telemetry/event-metrics.ts';
import { complainOnce, reportInEvents } from '../telemetry/events/events.ts';
import { Recorder } from '../telemetry/events/recorder.ts';
import type { Log } from '../basics/log.ts';
import type { PublisherState } from '../telemetry/state-metrics.ts';
import type { PublisherSettings } from './options/resolve.ts';

export interface Parts {
  api: Api;
  /** There is none for declared sizes. */
  driver: CapacitySource | undefined;
  driverInfo: Subject;
  clock: Clock;
  log: Log;
  observers: Observers;
  state: PublisherState;
  signal: AbortSignal;
}

// If the driver is back within this time, the leader stays. A new leader would have to ask for every pair as well.
const DRIVER_RESTART_MS = 3000;

/** Resolves once the publisher runs. `stopped` resolves when the signal has aborted and the Lease has been released. */
export async function startPublisher(
  settings: PublisherSettings,
  parts: Parts,
): Promise<{ stopped: Promise<void> }> {
  const { api, driverInfo, log, observers, state, signal } = parts;
  setMaxListeners(0, signal);
  const clock = scoped(parts.clock, signal);
  const throttle = new Throttle(settings.readRate, clock);
  const group = new WatchGroup(clock);
  const watching = { api, clock, log, throttle, group, signal, restarted: observers.watchRestarted };

  const [view, owner] = await Promise.all([
    watchCluster(driverInfo, settings, watching),
    trackOwner(settings.ownedBy, watching),
  ]);
  const driver = sourceFor(view, parts.driver);
  state.view = view;
  log.info('the cluster is listed', {
    pairs: view.pairs.size,
    objects: view.published.size,
    manager: view.identity.manager,
  });
  if (view.pairs.size === 0) {
    const more = view.sizes ? `the annotation ${SIZE}` : 'a node on which the driver is registered';
    log.warn(
      `there is nothing to publish yet; that needs a StorageClass of this driver with volumeBindingMode WaitForFirstConsumer, and ${more}`,
      { driver: driverInfo.name },
    );
  }

  const eventFailed = complainOnce(log);
  const lead = (leadership: Leadership): void => {
    if (leadership.signal.aborted) return;
    setMaxListeners(0, leadership.signal);
    const scope = { clock: scoped(parts.clock, leadership.signal), signal: leadership.signal };
    const controller = new Controller(
      view,
      driver,
      owner,
      new Requests(api, view.identity, view.published, leadership, view.reservations !== undefined),
      { ...scope, settings, log, observer: observers.controller },
    );
    const eventsApi = new SecondTryApi(api.transport, scope.clock);
    const recorder = new Recorder(eventsApi, view.identity, settings.nodeName, leadership);
    reportInEvents({ view, controller, driver }, { ...scope, recorder, failed: eventFailed });
    state.controller = controller;
    leadership.signal.addEventListener('abort', () => (state.controller = undefined));
  };

  if (!settings.election) {
    lead({ signal, guard: () => signal.throwIfAborted() });
    return { stopped: Promise.resolve() };
  }
  const lease = { name: leaseNameOf(driverInfo.name), identity: `${hostname()}_${randomUUID()}` };
  const election = new Election({ ...settings.election, ...lease }, watching);
  state.election = election;
  reportFitness(driver, election, clock);
  // The owner may have changed during a long time as a standby.
  return { stopped: election.run((leadership) => void owner.recheck().then(() => lead(leadership))) };
}

function sourceFor({ sizes }: ClusterView, driver: CapacitySource | undefined): ReadingSource {
  if (sizes) return readingSizes(sizes);
  if (driver) return askingDriver(driver);
  throw new Error('the publisher has neither a driver nor declared sizes');
}

function reportFitness(driver: DriverPresence, election: Election, clock: Clock): void {
  let cancel: Cancel | undefined;
  const onLoss = (): void => void (cancel = clock.after(DRIVER_RESTART_MS, () => election.setFit(false)));
  if (!driver.isConnected) onLoss();
  driver.lost.on(onLoss);
  driver.returned.on(() => {
    cancel?.();
    election.setFit(true);
  });
}

async function trackOwner(wanted: PublisherSettings['ownedBy'], watching: WatchContext): Promise<Owner> {
  if (!wanted) return NO_OWNER;
  const tracker = new OwnerTracker(
    () => ('node' in wanted ? findNode(watching, wanted.node) : walkChain(watching, wanted.chain)),
    // Nobody would ever remove an object of a Node that is gone, so none is created while it is uncertain.
    'node' in wanted ? ENDING : OPEN,
    watching.clock,
    watching.log,
  );
  await tracker.start();
  if ('node' in wanted) followNode(wanted.node, tracker, watching);
  return tracker;
}
