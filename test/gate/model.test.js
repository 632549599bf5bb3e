// Random bursts of pods, restarts of the gate, numbers that lag, and deletions. No disk may ever be asked for more
// than it has, and no hold may be left when the cluster has come to rest.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { isPromise } from '../../src/gate/holds/hold.ts';
import { parseQuantity } from '../../src/kube/quantity.ts';
import { checkSequences, RUNS } from '../capacity/model/sequences.js';
import { SELECTED_NODE } from '../support/objects.js';
import { seededRandom } from '../support/virtual/clock.js';
import { GateRig } from './rig.js';

const CLAIMS = 'persistentvolumeclaims';
const DISKS = { a: 10, b: 16, c: 25 };
const sizeOf = (claim) => Number(parseQuantity(claim.spec.resources.requests.storage) >> 30n);
const nodeOf = (claim) => claim.metadata.annotations?.[SELECTED_NODE];

/** A scheduler, a provisioner with disks, and a publisher, around the real gate. */
class Trial {
  free = { ...DISKS };
  /** From a PVC's name to its volume's node and size. */
  volumes = new Map();
  /** By node: the driver's last number, and the PVCs whose volumes that number includes. */
  readings = Object.fromEntries(
    Object.entries(DISKS).map(([node, free]) => [node, { free, includes: new Set() }]),
  );
  pods = 0;
  isResting = false;

  constructor({ seed, lagMs, reserves, claimDelayMs, numberDelayMs, podDelayMs }) {
    Object.assign(this, { lagMs, reserves, random: seededRandom(seed) });
    const sizes = Object.fromEntries(Object.entries(DISKS).map(([node, size]) => [node, `${size}Gi`]));
    const watchDelaysMs = { [CLAIMS]: claimDelayMs, csistoragecapacities: numberDelayMs, pods: podDelayMs };
    this.rig = new GateRig(sizes, { driverLagMs: lagMs && lagMs + 1000, watchDelaysMs });
    this.clock = this.rig.clock;
  }

  pick(choices) {
    return choices[Math.floor(this.random() * choices.length)];
  }

  addPod(sizes) {
    const name = `pod${this.pods++}`;
    this.rig.addPod(
      name,
      sizes.map((size) => `${size}Gi`),
    );
    this.place(name).catch((error) => (this.failure ??= error));
  }

  claimsOf(name) {
    return this.rig.list(CLAIMS).filter(({ metadata }) => metadata.name.startsWith(`${name}-`));
  }

  /** Like the scheduler, it compares each PVC with the number on its own, and tries a nominated node first. */
  async place(name) {
    const { rig } = this;
    for (let waitMs = 0; !this.isResting; waitMs = Math.min(10_000, waitMs * 2 + 1000)) {
      await this.clock.sleep(waitMs);
      const pod = rig.get('pods', name);
      if (!pod) return;
      const published = (node) => parseInt(rig.get('csistoragecapacities', `fast-${node}`).capacity);
      const open = Object.keys(DISKS).filter((node) =>
        this.claimsOf(name).every((claim) => sizeOf(claim) <= published(node)),
      );
      const node = open.find((each) => each === pod.status?.nominatedNodeName) ?? this.pick(open);
      if (node && (await this.send(name, node))) return;
    }
  }

  async send(name, node) {
    const { rig } = this;
    for (const [index, { metadata }] of this.claimsOf(name).entries()) {
      let answer;
      // Failing open would overfill by design, so a request that meets a restart is sent again.
      do answer = rig.get('pods', name) && (await rig.ask(metadata.name, node));
      while (answer?.outcome === 'not_ready');
      if (!rig.get('pods', name)) return true;
      if (answer.outcome === 'refused') {
        assert.equal(index, 0, `${name} has only some of its volumes`);
        rig.recordRefusal(name, answer.message);
        return false;
      }
      // Now and then, the first update is admitted but never stored.
      if (index === 0 && this.random() < 0.1) return false;
      rig.select(metadata.name, node);
      this.publish(node);
      this.provision(metadata.name).catch((error) => (this.failure ??= error));
      await this.clock.sleep(this.pick([0, 20, 3000]));
    }
    return true;
  }

  /** The volume, its number and its PV each come in their own time. */
  async provision(name) {
    const { rig } = this;
    await this.clock.sleep(this.pick([10, 200, 4000]));
    const claim = rig.claim(name);
    if (!claim) return;
    const [node, size] = [nodeOf(claim), sizeOf(claim)];
    assert.ok(size <= this.free[node], `${name} needs ${size}Gi of the ${this.free[node]}Gi on ${node}`);
    this.volumes.set(name, { node, size });
    this.resize(node, -size);
    await this.clock.sleep(this.pick([0, 200, 4000]));
    rig.bind(name);
    const podName = name.split('-')[0];
    if (this.claimsOf(podName).every(({ spec }) => spec.volumeName)) rig.remove('pods', podName);
  }

  resize(node, by) {
    const reading = { free: (this.free[node] += by), includes: new Set(this.volumes.keys()) };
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
    const left = pending.reduce((rest, claim) => rest - sizeOf(claim), free);
    this.rig.publish(node, `${Math.max(0, left)}Gi`, {
      deducted: pending.map(({ metadata }) => metadata.name),
    });
  }

  /** A PVC whose volume exists keeps its finalizer until it is bound. */
  remove(index) {
    const name = `pod${index % this.pods}`;
    this.rig.remove('pods', name);
    for (const claim of this.claimsOf(name)) {
      const volume = this.volumes.get(claim.metadata.name);
      if (volume && !claim.spec.volumeName) continue;
      this.rig.remove(CLAIMS, claim.metadata.name);
      this.rig.remove('persistentvolumes', claim.spec.volumeName);
      this.volumes.delete(claim.metadata.name);
      if (volume) this.resize(volume.node, volume.size);
      if (nodeOf(claim)) this.publish(nodeOf(claim));
    }
  }

  /** While each volume that exists is bound and in its number, the gate must hold room for exactly the others. */
  checkExactRoom() {
    const { rig } = this;
    if ([...this.volumes.keys()].some((name) => !rig.claim(name).spec.volumeName)) return 0;
    for (const [, object] of rig.gate.cluster.capacities.entries()) {
      const [node] = object.selector[0].values;
      const coming = rig.list(CLAIMS).filter((claim) => nodeOf(claim) === node && !claim.spec.volumeName);
      const promised = rig.holds.filter((hold) => isPromise(hold) && hold.node.name === node);
      const taken = [...coming.map(sizeOf), ...promised.map(({ bytes }) => Number(bytes >> 30n))];
      const offered = Number((object.capacity - rig.gate.holds.heldIn(object, [])) >> 30n);
      assert.equal(
        offered,
        taken.reduce((rest, size) => rest - size, this.free[node]),
        `the room on ${node}`,
      );
    }
    return 1;
  }
}

const delay = fc.constantFrom(0, 30, 200);
const sizes = fc.array(fc.integer({ min: 1, max: 8 }), { minLength: 1, maxLength: 3 });
const MODEL = {
  setUp: {
    lagMs: fc.constantFrom(0, 2000, 60_000),
    reserves: fc.boolean(),
    claimDelayMs: delay,
    numberDelayMs: delay,
    podDelayMs: delay,
  },
  steps: {
    burst: [
      fc.array(sizes, { minLength: 1, maxLength: 4 }),
      (trial, pods) => pods.forEach((pod) => trial.addPod(pod)),
    ],
    remove: [fc.nat(100), (trial, index) => trial.remove(index)],
    removeAnother: [fc.nat(100), (trial, index) => trial.remove(index)],
    restart: [(trial) => trial.rig.restart()],
  },
  waitsMs: [0, 10, 300, 2000, 12_000],
};

describe("a model of the gate's holds", function () {
  this.timeout(60_000 + RUNS * 1000);

  it('never overfills a disk, and leaves nothing behind', async () => {
    let made = 0;
    await checkSequences(MODEL, async (settings, steps) => {
      const trial = new Trial(settings);
      const { rig, clock } = trial;
      for (const [waitMs, step] of steps) {
        await clock.advance(waitMs);
        step(trial);
      }
      await clock.advance(30_000);
      trial.isResting = true;
      await clock.advance(200_000);
      if (trial.failure) throw trial.failure;
      made += trial.volumes.size;

      assert.deepEqual(rig.holds, []);
      for (const { metadata } of rig.list('pods')) rig.remove('pods', metadata.name);
      await clock.advance(1000);
      assert.equal(rig.gate.nominations.size, 0);
    });
    assert.ok(made > RUNS, `only ${made} volumes were made`);
  });

  it('counts each volume exactly once while the numbers are current', async () => {
    let checks = 0;
    const bursts = { ...MODEL, setUp: { reserves: fc.boolean() }, steps: { burst: MODEL.steps.burst } };
    await checkSequences(bursts, async (settings, steps) => {
      const trial = new Trial({ ...settings, lagMs: 0 });
      for (const [waitMs, step] of steps) {
        step(trial);
        await trial.clock.advance(waitMs);
        checks += trial.checkExactRoom();
      }
      if (trial.failure) throw trial.failure;
    });
    assert.ok(checks > RUNS, `the room was checked only ${checks} times`);
  });
});
