// A scheduler, a provisioner with disks, and a publisher in virtual time, with the real gate or without one.
import assert from 'node:assert/strict';
import { isPromise } from '../../src/gate/holds/hold.ts';
import { parseQuantity } from '../../src/kube/quantity.ts';
import { SELECTED_NODE } from '../support/objects.js';
import { seededRandom } from '../support/virtual/clock.js';
import { GateRig } from './rig.js';

const CLAIMS = 'persistentvolumeclaims';
export const DISKS = { a: 10, b: 16, c: 25 };
export const sizeOf = (claim) => Number(parseQuantity(claim.spec.resources.requests.storage) >> 30n);
export const nodeOf = (claim) => claim.metadata.annotations?.[SELECTED_NODE];

export class Trial {
  free = { ...DISKS };
  /** From a PVC's name to its volume's node and size. */
  volumes = new Map();
  /** By node: the driver's last number, and the PVCs whose volumes that number includes. */
  readings = Object.fromEntries(
    Object.entries(DISKS).map(([node, free]) => [node, { free, includes: new Set() }]),
  );
  /** By name: its sizes, its priority, and how far it has got. */
  pods = new Map();
  /** The pods that were sent to a node where a waiting pod of a higher priority would have fitted. */
  overtakers = [];
  isResting = false;

  constructor({ seed, isGated, isThin, lagMs = 0, reserves, claimDelayMs, numberDelayMs, podDelayMs }) {
    Object.assign(this, { isGated, isThin, lagMs, reserves, random: seededRandom(seed) });
    const sizes = Object.fromEntries(Object.entries(DISKS).map(([node, size]) => [node, `${size}Gi`]));
    const watchDelaysMs = { [CLAIMS]: claimDelayMs, csistoragecapacities: numberDelayMs, pods: podDelayMs };
    this.rig = new GateRig(sizes, {
      driverLagMs: lagMs && lagMs + 1000,
      watchDelaysMs,
      maxWaitingPods: Infinity,
    });
    this.clock = this.rig.clock;
  }

  pick(choices) {
    return choices[Math.floor(this.random() * choices.length)];
  }

  spawn(promise) {
    promise.catch((error) => (this.failure ??= error));
  }

  addPod({ sizes, priority }) {
    const name = `pod${this.pods.size}`;
    this.pods.set(name, { name, sizes, priority, state: 'pending' });
    this.rig.addPod(
      name,
      sizes.map((size) => `${size}Gi`),
      { priority },
    );
    this.spawn(this.place(name));
  }

  claimsOf(name) {
    return this.rig.list(CLAIMS).filter(({ metadata }) => metadata.name.startsWith(`${name}-`));
  }

  /** The names of the pods in a state. A pod is stranded if it has only some of its volumes. */
  podsThatAre(state) {
    const isStranded = ({ name }) => this.claimsOf(name).some(({ spec }) => spec.volumeName);
    const stateOf = (pod) => (pod.state === 'pending' && isStranded(pod) ? 'stranded' : pod.state);
    return [...this.pods.values()].filter((pod) => stateOf(pod) === state).map(({ name }) => name);
  }

  /** Like the scheduler, it compares each PVC with the number on its own, and tries a nominated node first. */
  async place(name) {
    const { rig } = this;
    for (let waitMs = 0; !this.isResting; waitMs = Math.min(10_000, waitMs * 2 + 1000)) {
      await this.clock.sleep(waitMs);
      const pod = rig.get('pods', name);
      if (!pod) return;
      const claims = this.claimsOf(name);
      const published = (node) => parseInt(rig.get('csistoragecapacities', `fast-${node}`).capacity);
      const open = Object.keys(DISKS).filter((node) =>
        claims.every((claim) => (nodeOf(claim) ? nodeOf(claim) === node : sizeOf(claim) <= published(node))),
      );
      const node = open.find((each) => each === pod.status?.nominatedNodeName) ?? this.pick(open);
      if (node) await this.send(name, node);
      else rig.recordUnschedulable(name);
    }
  }

  async send(name, node) {
    const { rig } = this;
    const made = [];
    for (const { metadata } of this.claimsOf(name).filter((claim) => !nodeOf(claim))) {
      const answer = await this.ask(name, metadata.name, node);
      if (!rig.get('pods', name)) return;
      if (answer.outcome === 'refused') {
        assert.equal(made.length, 0, `${name} has only some of its volumes`);
        rig.recordRefusal(name, answer.message);
        return;
      }
      // Now and then, the first update is admitted but never stored.
      if (made.length === 0 && this.random() < 0.1) {
        this.pods.get(name).wasAdmitted = true;
        rig.recordRefusal(name, 'the PVC has been modified');
        return;
      }
      if (made.length === 0 && !this.pods.get(name).wasAdmitted) this.noteOvertaking(name, node);
      rig.select(metadata.name, node);
      this.publish(node);
      made.push(this.provision(metadata.name));
      await this.clock.sleep(this.pick([0, 20, 3000]));
    }
    await Promise.all(made);
    if (!rig.get('pods', name) || !this.claimsOf(name).every(({ spec }) => spec.volumeName)) return;
    this.pods.get(name).state = 'running';
    rig.put('pods', { ...rig.get('pods', name), spec: { ...rig.get('pods', name).spec, nodeName: node } });
  }

  /** A request that meets a restart is sent again, as if the other copy had got it. */
  async ask(name, claimName, node) {
    const { rig } = this;
    if (!this.isGated || !rig.get('pods', name)) return {};
    const { gate } = rig;
    const restarted = new Promise((resolve) => (this.restarts ??= []).push(resolve));
    const answer = await Promise.race([rig.ask(claimName, node), restarted]);
    return gate === rig.gate ? answer : this.ask(name, claimName, node);
  }

  restart() {
    this.rig.restart();
    for (const resolve of this.restarts?.splice(0) ?? []) resolve();
  }

  noteOvertaking(name, node) {
    const coming = this.rig.list(CLAIMS).filter((claim) => nodeOf(claim) === node && !claim.spec.volumeName);
    const promised = this.rig.holds.filter((hold) => isPromise(hold) && hold.node.name === node);
    const own = this.claimsOf(name).map(({ metadata }) => metadata.uid);
    const others = promised.filter(({ id }) => !own.includes(id)).map(({ bytes }) => Number(bytes >> 30n));
    const room =
      Math.min(this.free[node], this.readings[node].free) - total([...coming.map(sizeOf), ...others]);
    const isOvertaken = ({ name: other, sizes, priority }) => {
      const { status, spec } = this.rig.get('pods', other) ?? {};
      const isWaiting = /No other node/.test(status?.conditions[0].message) && !status.nominatedNodeName;
      const hasNothing = !this.claimsOf(other).some(
        ({ metadata }) => this.rig.gate.holds.table.get(metadata.uid) || metadata.annotations,
      );
      return (
        isWaiting &&
        !spec.nodeName &&
        hasNothing &&
        priority > this.pods.get(name).priority &&
        total(sizes) <= room
      );
    };
    if ([...this.pods.values()].some(isOvertaken)) this.overtakers.push(name);
  }

  /** The volume, its number and its PV each come in their own time. If the disk is full, the PVC loses its node. */
  async provision(name) {
    const { rig } = this;
    await this.clock.sleep(this.pick([10, 200, 4000]));
    const claim = rig.claim(name);
    if (!claim) return;
    const [node, size] = [nodeOf(claim), sizeOf(claim)];
    if (size > this.free[node]) {
      rig.select(name, undefined);
      this.publish(node);
      return;
    }
    this.volumes.set(name, { node, size });
    this.resize(node, -size);
    await this.clock.sleep(this.pick([0, 200, 4000]));
    rig.bind(name);
  }

  resize(node, by) {
    if (!this.isThin) this.free[node] += by;
    const reading = { free: this.free[node], includes: new Set(this.volumes.keys()) };
    this.clock.after(this.lagMs, () => {
      this.readings[node] = reading;
      this.publish(node);
    });
  }

  publish(node) {
    const { free, includes } = this.readings[node];
    const pending = this.rig
      .list(CLAIMS)
      .filter((claim) => this.reserves && nodeOf(claim) === node && !includes.has(claim.metadata.name));
    this.rig.publish(node, `${Math.max(0, free - total(pending.map(sizeOf)))}Gi`, {
      deducted: pending.map(({ metadata }) => metadata.name),
    });
  }

  remove(index) {
    const pod = this.pods.get(`pod${index % this.pods.size}`);
    if (!pod || pod.state === 'deleted') return;
    pod.state = 'deleted';
    this.rig.remove('pods', pod.name);
    for (const { metadata } of this.claimsOf(pod.name)) this.spawn(this.removeClaim(metadata.name));
  }

  /** A PVC whose volume exists keeps its finalizer until it is bound. */
  async removeClaim(name) {
    const { rig } = this;
    while (this.volumes.has(name) && !rig.claim(name).spec.volumeName) await this.clock.sleep(500);
    const [node, volume] = [nodeOf(rig.claim(name)), this.volumes.get(name)];
    if (volume) rig.release(name);
    else rig.remove(CLAIMS, name);
    if (node) this.publish(node);
    if (!volume) return;
    await this.clock.sleep(this.pick([0, 10, 200]));
    this.volumes.delete(name);
    this.resize(node, volume.size);
    await this.clock.sleep(this.pick([0, 10, 200]));
    rig.remove('persistentvolumes', `pv-${name}`);
  }

  /** Runs the steps, and then lets the cluster come to rest. */
  async run(steps, afterEach = () => {}) {
    for (const [waitMs, step] of steps) {
      step(this);
      await this.clock.advance(waitMs);
      afterEach();
    }
    await this.clock.advance(100_000 + 3 * this.lagMs);
    this.isResting = true;
    await this.clock.advance(200_000);
    if (this.failure) throw this.failure;
    return this;
  }
}

export function total(sizes) {
  return sizes.reduce((sum, size) => sum + size, 0);
}
