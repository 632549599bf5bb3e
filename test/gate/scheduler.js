// kube-scheduler in virtual time, as far as the gate meets it: a queue by priority with back-off, nominated nodes, CPU,
// preemption and the extender's verbs. It compares each PVC with the published number on its own.
import { parseQuantity } from '../../src/kube/quantity.ts';
import { SELECTED_NODE } from '../support/objects.js';

export const CPUS = 4;
export const sizeOf = (claim) => Number(parseQuantity(claim.spec.resources.requests.storage) >> 30n);
export const nodeOf = (claim) => claim.metadata.annotations?.[SELECTED_NODE];
export const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);

const FLUSH_MS = 300_000;

export class Scheduler {
  /** By name: the pods that are in the queue. One that is Unschedulable waits for a change. */
  #queue = new Map();
  #isBusy = false;
  #nominations = new Map();

  constructor(trial) {
    this.trial = trial;
    trial.rig.patched.on((name) => {
      this.#retry(this.#queue.get(name));
      this.#noteNomination(trial.pods.get(name));
    });
  }

  add(pod, delayMs = 0, isUnschedulable = false) {
    const entry = { pod, isUnschedulable, isBackingOff: true };
    this.#queue.set(pod.name, entry);
    this.trial.clock.after(delayMs, () => ((entry.isBackingOff = false), this.#run()));
    if (isUnschedulable) this.trial.clock.after(FLUSH_MS, () => this.#retry(entry));
  }

  /** A number has changed, or a pod has left its node. */
  clusterChanged() {
    this.changes = (this.changes ?? 0) + 1;
    for (const entry of this.#queue.values()) this.#retry(entry);
  }

  /** The node was given up after it had been chosen. */
  failed(pod, message) {
    pod.node = undefined;
    this.trial.rig.recordRefusal(pod.name, message);
    this.clusterChanged();
    this.add(pod, backOffMs(pod));
  }

  /** The CPU that is left for the pod, if the pods that pass `stays` stay. */
  cpuFor(pod, node, stays = () => true) {
    const isNominated = (other) =>
      other.state === 'pending' &&
      !other.node &&
      other.priority >= pod.priority &&
      this.#nominationOf(other) === node;
    const others = [...this.trial.pods.values()].filter(
      (other) => other !== pod && ((other.node === node && stays(other)) || isNominated(other)),
    );
    return Math.max(0, CPUS - total(others.map(({ cpu }) => cpu)));
  }

  #nominationOf({ name }) {
    return this.trial.rig.get('pods', name)?.status?.nominatedNodeName;
  }

  /** A nomination that has ended frees its CPU for the pods that had to leave it alone. */
  #noteNomination(pod) {
    if (!pod) return;
    const [before, after] = [this.#nominations.get(pod), this.#nominationOf(pod)];
    this.#nominations.set(pod, after);
    if (!before || before === after) return;
    for (const entry of this.#queue.values()) if (entry.pod.priority <= pod.priority) this.#retry(entry);
  }

  #retry(entry) {
    if (!entry?.isUnschedulable) return;
    entry.isUnschedulable = false;
    this.trial.clock.after(0, () => this.#run());
  }

  #run() {
    if (this.#isBusy || this.trial.isResting) return;
    const ready = [...this.#queue.values()].filter((entry) => !entry.isUnschedulable && !entry.isBackingOff);
    const [entry] = ready.sort((a, b) => b.pod.priority - a.pod.priority);
    if (!entry) return;
    this.#queue.delete(entry.pod.name);
    this.#isBusy = true;
    this.trial.spawn(this.#attempt(entry.pod).then(() => ((this.#isBusy = false), this.#run())));
  }

  async #attempt(pod) {
    const { trial, changes } = this;
    const { rig } = trial;
    if (pod.state !== 'pending') return;
    const [nominated, version] = [
      this.#nominationOf(pod),
      rig.get('pods', pod.name).metadata.resourceVersion,
    ];
    const withCpu = trial.nodes.filter((node) => this.cpuFor(pod, node) >= pod.cpu);
    const open = withCpu.filter((node) => this.#hasStorage(pod, node));
    let reply = open.includes(nominated) && (await trial.extend('filter', pod, [nominated]));
    if (!reply || reply.nodes.length === 0) reply = await trial.extend('filter', pod, open);
    if (pod.state !== 'pending') return;
    if (reply.nodes.length > 0) {
      pod.node = trial.pick(reply.nodes);
      trial.spawn(trial.send(pod).then((failure) => failure && this.failed(pod, failure)));
      return;
    }
    const reasons = [
      withCpu.length < trial.nodes.length && `${trial.nodes.length - withCpu.length} Insufficient cpu`,
      open.length < withCpu.length &&
        `${withCpu.length - open.length} node(s) did not have enough free storage`,
      reply.reason,
    ];
    const { node, why } = await this.#preempt(pod, withCpu, nominated);
    if (pod.state !== 'pending') return;
    const hasChanged =
      changes !== this.changes || version !== rig.get('pods', pod.name).metadata.resourceVersion;
    const message = `0/3 nodes are available: ${reasons.filter(Boolean).join(', ')}.${why ? ` preemption: ${why}` : ''}`;
    rig.recordUnschedulable(pod.name, message, node);
    this.#noteNomination(pod);
    this.add(pod, backOffMs(pod), !hasChanged);
  }

  #hasStorage({ name }, node) {
    const { rig, isTracked } = this.trial;
    const published = parseInt(rig.get('csistoragecapacities', `fast-${node}`).capacity);
    return this.trial
      .claimsOf(name)
      .every((claim) => (nodeOf(claim) ? nodeOf(claim) === node : !isTracked || sizeOf(claim) <= published));
  }

  /** Returns the pod's nominated node afterwards, and why it has not preempted. */
  async #preempt(pod, withCpu, nominated) {
    const { trial } = this;
    const isVictim = ({ priority, state }) => priority < pod.priority && state !== 'pending';
    const victimsOn = (node) =>
      [...trial.pods.values()].filter((other) => other.node === node && isVictim(other));
    if (!pod.preempts) return { node: nominated, why: 'not eligible due to preemptionPolicy=Never.' };
    if (
      nominated &&
      !withCpu.includes(nominated) &&
      victimsOn(nominated).some(({ state }) => state === 'evicted')
    )
      return { node: nominated, why: 'not eligible due to a terminating pod on the nominated node.' };
    const candidates = trial.nodes.filter(
      (node) =>
        !withCpu.includes(node) &&
        this.#hasStorage(pod, node) &&
        this.cpuFor(pod, node, (other) => !isVictim(other)) >= pod.cpu,
    );
    if (candidates.length === 0) return { why: 'No preemption victims found for incoming pod.' };
    const node = trial.pick((await trial.extend('preempt', pod, candidates)).nodes);
    if (!node) return { node: nominated, why: 'no candidate node for preemption' };
    for (const victim of victimsOn(node)) if (victim.cpu > 0) trial.evict(victim);
    return { node };
  }
}

function backOffMs(pod) {
  return Math.min(10_000, 1000 * 2 ** pod.attempts++);
}
