// The placement gate keeps the scheduler from sending a pod to a node where its volumes do not fit together.
//
// `webhook/` and `extender/` are the two ways in. Both use `decide.ts`, which adds up a pod's PVCs, and `holds/`, which
// remembers what was admitted until the published numbers show it. `waiting/` looks after the pods that were turned away.
// This file joins them to the watches, the Lease and the server.
import { setMaxListeners } from 'node:events';
import { type Clock, resolvesWithin, scoped, sleep } from '../basics/clock.ts';
import type { Log } from '../basics/log.ts';
import { timestamp } from '../basics/text.ts';
import type { Api } from '../kube/client/api.ts';
import { Election, type Leadership } from '../kube/election.ts';
import { WatchGroup } from '../kube/informer/group.ts';
import { Informers } from '../kube/informer/informers.ts';
import type { WatchContext } from '../kube/informer/watcher.ts';
import { Throttle } from '../queue/throttle.ts';
import * as marks from '../storage/gate-marks.ts';
import type { Routes } from '../telemetry/server.ts';
import { NodeOrders } from './autoscale/orders.ts';
import { KnownCluster } from './cluster/cluster.ts';
import { Watches } from './cluster/watches.ts';
import { createContext, type GateContext, type GatePolicy } from './context.ts';
import { type IdentityContext, MountedIdentity, OwnIdentity } from './https/identity.ts';
import { Leader } from './https/leader.ts';
import { Peers } from './https/peers.ts';
import { Registration } from './https/registration.ts';
import { Replicas } from './https/replicas.ts';
import { mostMebibytesOf, replyTo, type RouteContext } from './https/routes.ts';
import { HttpsServer } from './https/server.ts';
import { GateMetrics } from './metrics.ts';

export interface GateSettings extends GatePolicy {
  /** Where its Lease is. */
  namespace: string;
  listen: { host: string | undefined; port: number };
  /** The address at which the other replicas reach this one. */
  ownHost: string;
  /** Where `tls.crt` and `tls.key` are. Without it, the gate makes its own certificate. */
  certificateFolder: string | undefined;
}

// No pod gets a nominated node while the Lease of a dead leader runs out, so it is short. The requests for it also tell
// each replica, every second, whether it still reaches the API server.
const LEASE = {
  name: marks.GATE_NAME,
  labels: {},
  durationMs: 6000,
  renewDeadlineMs: 5000,
  retryPeriodMs: 1000,
};
// A replica that is killed cannot remove its address, so the oldest are dropped.
const MOST_REPLICAS = 16;
const RELIST_RATE = { perSecond: 50, burst: 100 };
const HANDOVER_MS = 1000;
// The Service goes on sending requests to a pod for a moment after the pod has been told to stop.
const LINGER_MS = 5000;
const EXTENDER_NOTE_MS = 60_000;

export class Gate {
  private readonly watching: WatchContext;
  private readonly metrics = new GateMetrics();
  /** It ends the election, while everything else goes on until the process exits. */
  private readonly leaving = new AbortController();
  private election: Election | undefined;
  private leadership: Leadership | undefined;
  private extenderCalledAt: string | undefined;
  /** It is undefined until the cluster is listed. A standby keeps its holds up to date too. */
  private started:
    { context: GateContext; leader: Leader; registration: Registration; replicas: Replicas } | undefined;

  constructor(
    private readonly settings: GateSettings,
    { api, log, signal, ...given }: { api: Api; clock: Clock; log: Log; signal: AbortSignal },
  ) {
    setMaxListeners(0, signal);
    const clock = scoped(given.clock, signal);
    const [throttle, group] = [new Throttle(RELIST_RATE, clock), new WatchGroup(clock)];
    this.watching = { api, clock, log, signal, throttle, group, restarted: () => undefined };
  }

  readonly routes: Routes = {
    metrics: () => {
      const { cluster, holds, waiting } = this.started?.context ?? {};
      const isDeciding = this.unreadiness() === undefined && this.leading() !== undefined;
      return this.metrics.render(
        isDeciding,
        holds?.table.takingRoom() ?? [],
        waiting?.waiting().length ?? 0,
        cluster?.untrackedClasses().length ?? 0,
      );
    },
    checks: {
      '/healthz': () => undefined,
      '/healthz/leader-election': () =>
        this.election?.isStuck ? 'the election has stopped making progress' : undefined,
      '/readyz': () => this.unreadiness(),
    },
  };

  /** Resolves after `leave`, when the Lease has been released. */
  async run(): Promise<void> {
    const { watching, settings, metrics } = this;
    const { log } = watching;
    const routes = this.routeContext();
    const server = new HttpsServer(
      {
        mostMebibytes: mostMebibytesOf,
        reply: (request, body) => replyTo(request, body, routes),
        isLeaving: () => this.leaving.signal.aborted || routes.hasStandIn(),
      },
      watching,
    );
    const identity = await this.identityFor(server);
    const port = await server.listen(settings.listen);
    const informers = new Informers(watching);
    const leader = new Leader(settings.namespace, { host: settings.ownHost, port }, informers);
    const registration = new Registration(
      {
        leader,
        isLeading: () => this.leading() !== undefined,
        annotations: () => this.annotations(),
        identity,
      },
      informers,
      watching,
    );
    const cluster = new KnownCluster();
    const watches = new Watches(cluster, informers, watching);
    await informers.synced();

    const leadership = (): Leadership | undefined => this.leading();
    const basis = {
      ...watching,
      policy: settings,
      cluster,
      watches,
      metrics,
      leadership,
      wallTime: Date.now,
    };
    const context = createContext(basis);
    const { allocations, table } = context.holds;
    const replicas = new Replicas(
      {
        peers: new Peers(() => registration.trust),
        outOfTouchMs: () => this.outOfTouchMs() ?? 0,
        others: () => this.addresses().filter((address) => address !== leader.ownAddress),
        leader: () => (this.leading() ? undefined : leader.address),
      },
      watching,
    );
    this.started = { context, leader, registration, replicas };
    log.info('the cluster is listed', { mode: settings.mode, holds: table.all().length });
    allocations.changed.on(() => void registration.repair());
    registration.maintain(() => {
      if (!this.leading())
        allocations.adopt(marks.parseAllocations(registration.stored[marks.GATE_ALLOCATIONS]));
    });

    const { signal } = this.leaving;
    setMaxListeners(0, signal);
    const lease = { ...LEASE, namespace: settings.namespace, identity: leader.ownIdentity };
    this.election = new Election(lease, { ...watching, signal });
    replicas.standInChanged.on(() => this.election?.setFit(!replicas.hasStandIn));
    void replicas.watchSight(signal);
    await this.election.run((leadership) => {
      setMaxListeners(0, leadership.signal);
      this.leadership = leadership;
      context.offers.recover();
      const { autoscale, namespace } = settings;
      if (autoscale) void new NodeOrders({ ...autoscale, namespace }, context, watching, leadership).run();
      void registration.repair();
    });
  }

  /** Hands the Lease over. If another replica has it then, this one goes on answering until the Service has let it go. */
  async leave(running: Promise<void>): Promise<void> {
    const { clock, log } = this.watching;
    const leader = this.started?.leader;
    this.leaving.abort();
    void this.started?.registration.repair();
    await resolvesWithin(clock, HANDOVER_MS, running);
    if (leader && !leader.isAnotherReplica)
      await resolvesWithin(
        clock,
        HANDOVER_MS / 2,
        leader.holders.changed.next(() => leader.isAnotherReplica),
      );
    if (!leader?.isAnotherReplica) {
      log.info('stopping; pods are placed without the gate until another replica runs');
      return;
    }
    log.info('stopping; another replica decides');
    await sleep(clock, LINGER_MS);
  }

  private async identityFor(server: HttpsServer): Promise<OwnIdentity | MountedIdentity> {
    const folder = this.settings.certificateFolder;
    const context: IdentityContext = {
      ...this.watching,
      wallTime: Date.now,
      useCertificate: (pair) => server.useCertificate(pair),
    };
    return folder === undefined ? new OwnIdentity(context) : MountedIdentity.load(folder, context);
  }

  private routeContext(): RouteContext {
    return {
      ...this.watching,
      metrics: this.metrics,
      judging: () => (this.started?.context.watches.hasFailedTooLong ? undefined : this.started?.context),
      unreadiness: () => this.unreadiness(),
      outOfTouchMs: () => this.outOfTouchMs(),
      forward: async (request) => this.started?.replicas.forward(request),
      hasStandIn: () => this.started?.replicas.hasStandIn === true,
      extenderCalled: () => {
        const notedAt =
          this.extenderCalledAt ?? this.started?.registration.stored[marks.GATE_EXTENDER_CALLED_AT];
        if (Date.now() - Date.parse(notedAt ?? '') < EXTENDER_NOTE_MS) return;
        this.extenderCalledAt = timestamp(Date.now());
        void this.started?.registration.repair();
      },
    };
  }

  /** Replicas may differ in their flags during a rollout, so only the holder of the Lease describes the gate. */
  private annotations(): Record<string, string> {
    const { settings, started, extenderCalledAt = '' } = this;
    const isNews = extenderCalledAt > (started?.registration.stored[marks.GATE_EXTENDER_CALLED_AT] ?? '');
    return {
      [marks.GATE_REPLICAS]: this.addresses().join(),
      ...(isNews && { [marks.GATE_EXTENDER_CALLED_AT]: extenderCalledAt }),
      ...(started &&
        this.leading() && {
          [marks.GATE_NAMESPACE]: settings.namespace,
          [marks.GATE_MODE]: settings.mode,
          [marks.GATE_SKIPPED_SCHEDULERS]: settings.skippedSchedulers.join(),
          [marks.GATE_AUTOSCALER]: settings.autoscale?.autoscaler ?? marks.NO_AUTOSCALER,
          [marks.GATE_ALLOCATIONS]: started.context.holds.allocations.format(),
        }),
    };
  }

  /** The addresses of all replicas. This one's is among them until it leaves. */
  private addresses(): string[] {
    if (!this.started) return [];
    const {
      registration,
      leader: { ownAddress },
    } = this.started;
    const stored = registration.stored[marks.GATE_REPLICAS]?.split(',').filter(Boolean) ?? [];
    if (this.leaving.signal.aborted) return stored.filter((address) => address !== ownAddress);
    return [...new Set([...stored, ownAddress])].slice(-MOST_REPLICAS);
  }

  private outOfTouchMs(): number | undefined {
    if (!this.started || !this.election || this.leaving.signal.aborted) return undefined;
    return Math.max(this.started.context.watches.failingMs, this.election.unansweredMs);
  }

  private unreadiness(): string | undefined {
    if (!this.started) return 'the cluster is still being listed';
    const { context, leader, registration, replicas } = this.started;
    if (this.leaving.signal.aborted) return 'this replica is stopping';
    if (replicas.hasStandIn) return 'this replica cannot see the cluster, so another replica answers';
    if (context.watches.hasFailedTooLong)
      return 'a watch has failed for a minute, so what the gate knows is old';
    const isDescribed = registration.stored[marks.GATE_NAMESPACE] !== undefined || leader.isAnotherReplica;
    return registration.problem ?? (isDescribed ? undefined : 'no replica holds the Lease yet');
  }

  // The guard also notices a deadline that passed while the process was paused.
  private leading(): Leadership | undefined {
    try {
      this.leadership?.guard();
    } catch {
      this.leadership = undefined;
    }
    return this.leadership;
  }
}
