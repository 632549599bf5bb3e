// A scheduler, a provisioner with disks, and a publisher in virtual time, with the real gate or without one. What a trial
// notes about the gate, it takes from the disks and the cluster's objects, and never from the gate's own tables.
import assert from 'node:assert/strict';
import { seededRandom } from '../support/virtual/clock.js';
import { GateRig } from './rig.js';
import { nodeOf, Scheduler, sizeOf, total } from './scheduler.js';

const CLAIMS = 'persistentvolumeclaims';
const DISKS = { a: 10, b: 16, c: 25 };

export class Trial {
  nodes = Object.keys(DISKS);
  free = { ...DISKS };
  /** From a PVC's name to its volume's node and size. */
  volumes = new Map();
  /** By node: the driver's last number, and the PVCs whose volumes that number includes. */
  readings = Object.fromEntries(
    Object.entries(DISKS).map(([node, free]) => [node, { free, includes: new Set() }]),
  );
  /** By name: what it asks for, and how far it has got. */
  pods = new Map();
  /** The pods that were sent to a node where a waiting pod of a higher priority would have fitted. */
  overtakers = [];
  isResting = false;
  #restarts = new Set();

  /** `setup` is `none` for no gate, `webhook`, `extender`, or `untracked` for the extender with tracking off. */
  constructor({ seed, setup, isThin, lagMs = 0, reserves, maxWaitingPods = Infinity, ...delays }) {
    Object.assign(this, { setup, isThin, lagMs, reserves, random: seededRandom(seed) });
    const sizes = Object.fromEntries(Object.entries(DISKS).map(([node, size]) => [node, `${size}Gi`]));
    const { claimDelayMs, numberDelayMs, podDelayMs } = delays;
    const watchDelaysMs = { [CLAIMS]: claimDelayMs, csistoragecapacities: numberDelayMs, pods: podDelayMs };
    this.rig = new GateRig(sizes, { driverLagMs: lagMs && lagMs + 1000, watchDelaysMs, maxWaitingPods });
    this.isTracked = setup !== 'untracked';
    if (!this.isTracked) this.rig.turnTrackingOff();
    if (setup === 'none') this.rig.stop();
    this.clock = this.rig.clock;
    this.scheduler = new Scheduler(this);
  }

  pick(choices) {
    return choices[Math.floor(this.random() * choices.length)];
  }

  spawn(promise) {
    promise.catch((error) => (this.failure ??= error));
  }

  /** A pod with `runsMs` is a job, whose PVCs go when it ends. One that `isDoomed` never gets its last volume. */
  addPod({ name = `pod-${this.pods.size}`, cpu = 0, preempts = true, namespace, ownerKind, ...fields }) {
    const pod = {
      name,
      cpu,
      preempts,
      ...fields,
      state: 'pending',
      attempts: 0,
      createdAt: this.clock.now(),
    };
    this.pods.set(name, pod);
    this.rig.addPod(
      name,
      pod.sizes.map((size) => `${size}Gi`),
      {
        namespace,
        priority: pod.priority,
        preemptionPolicy: preempts ? 'PreemptLowerPriority' : 'Never',
        containers: [{ resources: { requests: { cpu: String(cpu) } } }],
        ...(ownerKind && { labels: { app: 'db' }, ownerReferences: [{ kind: ownerKind, controller: true }] }),
      },
    );
    this.scheduler.add(pod);
  }

  /** Someone applies a PVC that names a node, and that no provisioner serves. */
  addCopy(size, node) {
    this.rig.addClaim(`copy${this.rig.list(CLAIMS).length}at${this.clock.now()}`, `${size}Gi`, 'fast', node);
  }

  claimsOf(name) {
    return this.pods.get(name).sizes.flatMap((_, index) => this.rig.claim(`${name}-${index}`) ?? []);
  }

  /** The names of the pods in a state. A pod is stranded if it has only some of its volumes. */
  podsThatAre(state) {
    const isStranded = ({ name }) => this.claimsOf(name).some(({ spec }) => spec.volumeName);
    const stateOf = (pod) => (pod.state === 'pending' && isStranded(pod) ? 'stranded' : pod.state);
    return [...this.pods.values()]
      .filter((pod) => !pod.isDoomed && stateOf(pod) === state)
      .map(({ name }) => name);
  }

  /** What is left of the disk once the pods that the scheduler has sent there have their volumes. */
  roomOn(node) {
    const sent = [...this.pods.values()].filter((pod) => pod.node === node && pod.state === 'pending');
    const coming = sent.flatMap((pod) =>
      this.claimsOf(pod.name).filter(
        ({ metadata: { name } }) => !this.volumes.has(name) && !this.#isDoomed(name),
      ),
    );
    return this.free[node] - total(coming.map(sizeOf));
  }

  /** Whether the pod is in the scheduler's queue, and could run on the node. */
  couldUse(pod, node) {
    const isQueued = pod.state === 'pending' && !pod.node && !this.claimsOf(pod.name).some(nodeOf);
    return isQueued && total(pod.sizes) <= this.roomOn(node) && pod.cpu <= this.scheduler.cpuFor(pod, node);
  }

  /** Returns the nodes that the extender leaves, and one of its reasons. */
  async extend(verb, pod, nodes) {
    if (nodes.length === 0 || ['none', 'webhook'].includes(this.setup)) return { nodes };
    const reply = await this.#call(pod, () => this.rig.extend(verb, pod.name, nodes));
    const [reason] = Object.values(reply.FailedAndUnresolvableNodes ?? {});
    return { nodes: reply.NodeNames ?? Object.keys(reply.NodeNameToMetaVictims ?? {}), reason };
  }

  /** Sends the pod's PVCs to its node, and waits for their volumes. Returns the reason if that fails. */
  async send(pod) {
    const { rig } = this;
    const { name, node } = pod;
    const made = [];
    for (const { metadata } of this.claimsOf(name).filter((claim) => !nodeOf(claim))) {
      const answer = this.setup === 'none' ? {} : await this.#call(pod, () => rig.ask(metadata.name, node));
      if (pod.state !== 'pending') return undefined;
      if (answer.outcome === 'refused') {
        assert.equal(made.length, 0, `${name} has only some of its volumes`);
        return answer.message;
      }
      const isFirstAdmission = pod.admittedAt === undefined;
      pod.admittedAt = this.clock.now();
      if (isFirstAdmission) this.#noteOvertaking(pod);
      // Now and then, the first update is admitted but never stored.
      if (made.length === 0 && this.random() < 0.1) return 'the PVC has been modified';
      rig.select(metadata.name, node);
      this.#publish(node);
      made.push(this.provision(metadata.name));
      await this.clock.sleep(this.pick([0, 20, 3000]));
    }
    await Promise.all(made);
    if (pod.state !== 'pending' || pod.isDoomed) return undefined;
    if (!this.claimsOf(name).every(({ spec }) => spec.volumeName)) return 'provisioning failed';
    Object.assign(pod, { state: 'running', startedAt: this.clock.now() });
    rig.put('pods', { ...rig.get('pods', name), spec: { ...rig.get('pods', name).spec, nodeName: node } });
    if (pod.runsMs) this.clock.after(pod.runsMs, () => this.remove(pod));
    return undefined;
  }

  /** A request that meets a restart is sent again, as if the other replica had got it. */
  async #call(pod, request) {
    if (pod.state !== 'pending') return {};
    let onRestart;
    const restarted = new Promise((resolve) => this.#restarts.add((onRestart = resolve)));
    const answer = await Promise.race([request(), restarted]);
    this.#restarts.delete(onRestart);
    return answer ?? this.#call(pod, request);
  }

  restart() {
    if (this.setup === 'none') return;
    this.rig.restart();
    for (const resolve of this.#restarts) resolve();
  }

  #noteOvertaking(pod) {
    const { node } = pod;
    const statusOf = ({ name }) => this.rig.get('pods', name)?.status;
    const others = [...this.pods.values()].filter((other) => other !== pod && other.state === 'pending');
    // Room is promised to a pod that has a nominated node, or whose admitted update may yet be stored.
    const isPromised = (other) => statusOf(other)?.nominatedNodeName || other.admittedAt !== undefined;
    const promised = others.filter((other) => !other.node && isPromised(other)).flatMap(({ sizes }) => sizes);
    // Until a volume is bound, nobody outside the driver can be sure that the number includes it.
    const unsure = this.rig.list(CLAIMS).filter((claim) => nodeOf(claim) === node && !claim.spec.volumeName);
    const sure = this.readings[node].free - total(unsure.map(sizeOf));
    const room = Math.min(this.roomOn(node) + total(pod.sizes), sure) - total(promised);
    // Some of the room may be saved up for a pod that goes first.
    const maySaveBefore = (other) => (saver) =>
      saver !== other &&
      saver.priority >= other.priority &&
      saver.sizes.length > 1 &&
      total([...saver.sizes, ...other.sizes]) > room;
    const isOvertaken = (other) =>
      /No other node|refused the node/.test(statusOf(other)?.conditions[0].message) &&
      !other.node &&
      !isPromised(other) &&
      other.priority > pod.priority &&
      total(other.sizes) <= room &&
      !others.some(maySaveBefore(other));
    if (others.some(isOvertaken)) this.overtakers.push(pod.name);
  }

  #isDoomed(claimName) {
    const pod = this.pods.get(claimName.slice(0, claimName.lastIndexOf('-')));
    return pod?.isDoomed && claimName.endsWith(`-${pod.sizes.length - 1}`);
  }

  /** The volume, its number and its PV each come in their own time. If the disk is full, the PVC loses its node. */
  async provision(name) {
    const { rig } = this;
    await this.clock.sleep(this.pick([10, 200, 4000]));
    const claim = rig.claim(name);
    if (!claim) return;
    if (this.#isDoomed(name)) return rig.failProvisioning(name);
    const [node, size] = [nodeOf(claim), sizeOf(claim)];
    if (size > this.free[node]) {
      rig.select(name, undefined);
      this.#publish(node);
      return;
    }
    this.volumes.set(name, { node, size });
    this.#resize(node, -size);
    await this.clock.sleep(this.pick([0, 200, 4000]));
    rig.bind(name);
  }

  #resize(node, by) {
    if (!this.isThin) this.free[node] += by;
    if (by > 0) this.freedAt = this.clock.now();
    const reading = { free: this.free[node], includes: new Set(this.volumes.keys()) };
    this.clock.after(this.lagMs, () => {
      this.readings[node] = reading;
      this.#publish(node);
    });
  }

  #publish(node) {
    const { free, includes } = this.readings[node];
    const isReserved = (claim) =>
      nodeOf(claim) === node &&
      !includes.has(claim.metadata.name) &&
      !claim.metadata.name.startsWith('copy') &&
      !this.#isDoomed(claim.metadata.name);
    const pending = this.reserves ? this.rig.list(CLAIMS).filter(isReserved) : [];
    this.rig.publish(node, `${Math.max(0, free - total(pending.map(sizeOf)))}Gi`, {
      deducted: pending.map(({ metadata }) => metadata.name),
    });
    if (this.isTracked) this.scheduler.clusterChanged();
  }

  evict(pod) {
    if (pod.state !== 'running') return;
    pod.state = 'evicted';
    this.clock.after(this.pick([10, 30_000]), () => this.remove(pod));
  }

  remove(pod) {
    if (!pod || pod.state === 'deleted') return;
    Object.assign(pod, { state: 'deleted', node: undefined, endedAt: this.clock.now() });
    this.rig.remove('pods', pod.name);
    this.scheduler.clusterChanged();
    for (const { metadata } of this.claimsOf(pod.name)) this.spawn(this.#removeClaim(metadata.name));
    pod.onEnd?.();
  }

  /** A PVC whose volume exists keeps its finalizer until it is bound. */
  async #removeClaim(name) {
    const { rig } = this;
    while (this.volumes.has(name) && !rig.claim(name).spec.volumeName) await this.clock.sleep(500);
    const [node, volume] = [nodeOf(rig.claim(name)), this.volumes.get(name)];
    if (volume) rig.release(name);
    else rig.remove(CLAIMS, name);
    if (node) this.#publish(node);
    if (!volume) return;
    await this.clock.sleep(this.pick([0, 10, 200]));
    this.volumes.delete(name);
    this.#resize(node, volume.size);
    await this.clock.sleep(this.pick([0, 10, 200]));
    rig.remove('persistentvolumes', `pv-${name}`);
  }

  /** Notes for each pod the longest time that it has waited beside room that nothing was adding to. */
  #noteIdleness() {
    const now = this.clock.now();
    for (const pod of this.pods.values()) {
      const couldRun = this.nodes.some((node) => this.couldUse(pod, node));
      pod.idleSince = couldRun ? Math.max(pod.idleSince ?? now, this.freedAt ?? 0) : undefined;
      pod.longestIdleMs = Math.max(pod.longestIdleMs ?? 0, now - (pod.idleSince ?? now));
    }
    if (!this.isResting) this.clock.after(5000, () => this.#noteIdleness());
  }

  /** Runs the steps, and then lets the cluster come to rest. */
  async run(steps, afterEach = () => {}) {
    this.#noteIdleness();
    for (const [waitMs, step] of steps) {
      step(this);
      await this.clock.advance(waitMs);
      await afterEach();
    }
    await this.clock.advance(240_000 + 3 * this.lagMs);
    this.isResting = true;
    await this.clock.advance(200_000);
    if (this.failure) throw this.failure;
    return this;
  }
}
