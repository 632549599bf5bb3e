// The placement gate keeps the scheduler from sending a pod to a node where its volumes do not fit together.
//
// It is a validating admission webhook on the update that gives a PVC its node. `decide.ts` adds up the pod's PVCs and
// admits or refuses them, `holds/` remembers what was admitted until the published numbers include it, and
// `nominations.ts` points a refused pod to a better node. This file joins them to the watches, the Lease and the server.
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import { type Clock, scoped } from '../basics/clock.ts';
import { messageOf } from '../basics/errors.ts';
import type { Log } from '../basics/log.ts';
import type { Api } from '../kube/client/api.ts';
import { Election, type Leadership } from '../kube/election.ts';
import { WatchGroup } from '../kube/informer/group.ts';
import { Informers } from '../kube/informer/informers.ts';
import type { WatchContext } from '../kube/informer/watcher.ts';
import { Throttle } from '../queue/throttle.ts';
import { GATE_NAME, type GateMode } from '../storage/gate-marks.ts';
import type { Routes } from '../telemetry/server.ts';
import { type AdmissionContext, answerSelection } from './admission.ts';
import { KnownCluster } from './cluster/cluster.ts';
import { Holds } from './holds/holds.ts';
import { recoverPromises } from './holds/recover.ts';
import { GateMetrics } from './metrics.ts';
import { Nominations } from './nominations.ts';
import { Registration } from './webhook/registration.ts';
import type { Answer, Review } from './webhook/review.ts';
import { serveWebhook } from './webhook/server.ts';

export interface GateSettings {
  /** Where its Lease is. */
  namespace: string;
  listen: { host: string | undefined; port: number };
  mode: GateMode;
  driverLagMs: number;
}

const LEASE = {
  name: GATE_NAME,
  labels: {},
  durationMs: 15_000,
  renewDeadlineMs: 10_000,
  retryPeriodMs: 2000,
};
const RELIST_RATE = { perSecond: 50, burst: 100 };

export class Gate {
  private readonly watching: WatchContext;
  private readonly informers: Informers;
  private readonly election: Election;
  private readonly cluster = new KnownCluster();
  private readonly metrics = new GateMetrics();
  private registration: Registration | undefined;
  /** Undefined until the cluster is listed. A standby keeps its holds up to date too. */
  private holds: Holds | undefined;
  /** Set while this copy holds the Lease. */
  private leading: { leadership: Leadership; admission: AdmissionContext } | undefined;

  constructor(
    private readonly settings: GateSettings,
    { api, log, signal, ...given }: { api: Api; clock: Clock; log: Log; signal: AbortSignal },
  ) {
    setMaxListeners(0, signal);
    const clock = scoped(given.clock, signal);
    const [throttle, group] = [new Throttle(RELIST_RATE, clock), new WatchGroup(clock)];
    this.watching = { api, clock, log, signal, throttle, group, restarted: () => undefined };
    this.informers = new Informers(this.watching);
    const identity = `${hostname()}_${randomUUID()}`;
    this.election = new Election({ ...LEASE, namespace: settings.namespace, identity }, this.watching);
  }

  readonly routes: Routes = {
    metrics: () => this.metrics.render(this.unreadiness() === undefined, this.holds?.all() ?? []),
    checks: {
      '/healthz': () => undefined,
      '/healthz/leader-election': () =>
        this.holds && this.election.isStuck ? 'the election has stopped making progress' : undefined,
      '/readyz': () => this.unreadiness(),
    },
  };

  /** Resolves after the signal, when the Lease has been released. */
  async run(): Promise<void> {
    const { clock, log } = this.watching;
    const { listen, namespace, mode, driverLagMs } = this.settings;
    const server = await serveWebhook(
      listen,
      { answer: (review) => this.answer(review), unreadiness: () => this.unreadiness() },
      log,
    );
    // Decisions do not depend on this watch, so it has informers of its own.
    const configurationWatch = new Informers(this.watching);
    const registration = (this.registration = new Registration(
      { namespace, mode, wallTime: Date.now, useCertificate: (pair) => server.setSecureContext(pair) },
      configurationWatch,
      this.watching,
    ));
    this.cluster.watch(this.informers);
    await Promise.all([this.informers.synced(), configurationWatch.synced()]);
    const holds = (this.holds = new Holds(this.cluster, { clock, wallTime: Date.now, driverLagMs }));
    log.info('the cluster is listed', { mode, holds: holds.all().length });

    await this.election.run((leadership) => {
      setMaxListeners(0, leadership.signal);
      const { cluster, metrics } = this;
      recoverPromises(holds, cluster, Date.now());
      const nominations = new Nominations(cluster.pods, {
        ...this.watching,
        leadership,
        nominated: metrics.nominated,
      });
      const isDeciding = (): boolean => this.obstacle() === undefined;
      this.leading = { leadership, admission: { cluster, holds, nominations, mode, clock, log, isDeciding } };
      registration.maintain(leadership);
    });
  }

  /** Whatever goes wrong, the update is let through: the pod is then placed as it would be without a gate. */
  private async answer({ selection }: Review): Promise<Answer> {
    if (!selection) return { outcome: 'not_judged' };
    const { clock, log } = this.watching;
    const startedAt = clock.now();
    let answer: Answer = { outcome: 'not_ready' };
    try {
      if (this.leading?.admission.isDeciding())
        answer = await answerSelection(selection, this.leading.admission);
    } catch (error) {
      log.error('could not decide, so the update is admitted', {
        pvc: selection.claimKey,
        cause: messageOf(error),
      });
      answer = { outcome: 'error' };
    }
    this.metrics.decided(answer.outcome, clock.now() - startedAt);
    return answer;
  }

  private unreadiness(): string | undefined {
    return this.obstacle() ?? this.registration?.problem;
  }

  /** Why this copy must not decide at this moment. */
  private obstacle(): string | undefined {
    if (!this.holds) return 'the cluster is still being listed';
    if (!this.informers.isCurrent) return 'a watch has failed, so what the gate knows may be old';
    return this.leading && isStillHeld(this.leading.leadership)
      ? undefined
      : 'this copy does not hold the Lease';
  }
}

// The guard also notices a deadline that passed while the process was paused.
function isStillHeld({ guard }: Leadership): boolean {
  try {
    guard();
    return true;
  } catch {
    return false;
  }
}
