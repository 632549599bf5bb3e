// The gate's decisions in virtual time, with no server. A test puts objects into a cluster, and the gate sees them
// through its own projections, each resource with a delay of its own.
import { scoped } from '../../src/basics/clock.ts';
import { createLog } from '../../src/basics/log.ts';
import { answerSelection } from '../../src/gate/admission.ts';
import { KnownCluster } from '../../src/gate/cluster/cluster.ts';
import { Holds } from '../../src/gate/holds/holds.ts';
import { recoverPromises } from '../../src/gate/holds/recover.ts';
import { Nominations } from '../../src/gate/nominations.ts';
import { parseReview } from '../../src/gate/webhook/review.ts';
import { ApiError } from '../../src/kube/client/errors.ts';
import { reviewOf } from '../support/gate.js';
import * as build from '../support/objects.js';
import { VirtualClock } from '../support/virtual/clock.js';

const EPOCH = Date.UTC(2030, 0, 1);
const DRIVER = 'csi.example.com';
const CLAIMS = 'persistentvolumeclaims';

export class GateRig {
  clock = new VirtualClock();
  /** By resource, and then by name. */
  #objects = new Map();
  #watches = new Map();
  #version = 0;
  #stop;

  /** `nodes` gives each node the number that the StorageClass `fast` has on it. */
  constructor(nodes = {}, { driverLagMs = 0, watchDelaysMs = {}, mode = 'enforce' } = {}) {
    Object.assign(this, { driverLagMs, watchDelaysMs, mode });
    this.put('csidrivers', { metadata: { name: DRIVER }, spec: { storageCapacity: true } });
    this.addClass('fast');
    for (const [node, capacity] of Object.entries(nodes)) {
      this.addNode(node);
      this.publish(node, capacity);
    }
    this.restart();
  }

  /** Starts a new gate, which knows only what the cluster holds. */
  restart() {
    this.#stop?.abort();
    const { signal } = (this.#stop = new AbortController());
    const clock = scoped(this.clock, signal);
    const cluster = new KnownCluster();
    cluster.watch({ start: (spec, store) => this.#watch(spec, store, clock) });
    const holds = new Holds(cluster, {
      clock,
      wallTime: () => EPOCH + clock.now(),
      driverLagMs: this.driverLagMs,
    });
    recoverPromises(holds, cluster, EPOCH + clock.now());
    const log = createLog('text', 0, () => {});
    const api = { write: async (verb, target, patch) => this.#patchPod(target, patch) };
    const leadership = { signal, guard() {} };
    const nominations = new Nominations(cluster.pods, { api, clock, log, leadership, nominated() {} });
    this.gate = {
      cluster,
      holds,
      nominations,
      mode: this.mode,
      clock,
      log,
      isDeciding: () => !signal.aborted,
    };
  }

  #watch({ resource, project, keyOf = ({ name }) => name }, store, clock) {
    const listed = this.list(resource.plural).map((object) => [keyOf(object.metadata), project(object)]);
    store.apply({ type: 'listed', items: new Map(listed.filter(([, item]) => item !== undefined)) });
    const delayMs = this.watchDelaysMs[resource.plural];
    this.#watches.set(resource.plural, ({ metadata }, after) => {
      const report = () =>
        store.apply({ type: 'changed', key: keyOf(metadata), item: after && project(after) });
      if (delayMs) clock.after(delayMs, report);
      else report();
    });
  }

  #patchPod({ name }, { metadata, status }) {
    if (this.patchFailure) throw this.patchFailure;
    const pod = this.get('pods', name);
    if (pod?.metadata.resourceVersion !== metadata.resourceVersion) throw new ApiError('conflict', 409);
    this.put('pods', { ...pod, status: { ...pod.status, ...status } });
  }

  list(resource) {
    return [...(this.#objects.get(resource)?.values() ?? [])];
  }

  get(resource, name) {
    return this.#objects.get(resource)?.get(name);
  }

  put(resource, given) {
    const { name } = given.metadata;
    const resourceVersion = String(++this.#version);
    const { uid, creationTimestamp } = this.get(resource, name)?.metadata ?? {
      uid: `00000000-0000-0000-0000-${resourceVersion.padStart(12, '0')}`,
      creationTimestamp: new Date(EPOCH + this.clock.now()).toISOString().replace(/\.\d+/, ''),
    };
    const metadata = { namespace: 'app', ...given.metadata, uid, creationTimestamp, resourceVersion };
    const object = { ...given, metadata };
    this.#objects.set(resource, (this.#objects.get(resource) ?? new Map()).set(name, object));
    this.#watches.get(resource)?.(object, object);
    return object;
  }

  remove(resource, name) {
    const object = this.get(resource, name);
    if (this.#objects.get(resource)?.delete(name)) this.#watches.get(resource)?.(object, undefined);
  }

  addClass(name, { annotations, provisioner = DRIVER, ...fields } = {}) {
    this.put('storageclasses', {
      ...build.storageClass(name, provisioner, fields),
      metadata: { name, annotations },
    });
  }

  addNode(name, { labels, allocatable, ...spec } = {}) {
    const node = build.node(name, { node: name, ...labels });
    this.put('nodes', {
      ...node,
      spec,
      status: { allocatable: { ...node.status.allocatable, ...allocatable } },
    });
  }

  /** `deducted` names the PVCs that the publisher has subtracted. */
  publish(segment, capacity, { className = 'fast', key = 'node', deducted, ...fields } = {}) {
    const claims = deducted?.map((name) => this.claim(name).metadata.uid);
    const note = claims && { 'csi-capacity/deducted': JSON.stringify({ capacity, headroom: '0', claims }) };
    this.put('csistoragecapacities', {
      metadata: { name: `${className}-${segment}`, annotations: note },
      storageClassName: className,
      nodeTopology: { matchLabels: { [key]: segment } },
      capacity,
      ...fields,
    });
  }

  claim(name) {
    return this.get(CLAIMS, name);
  }

  addClaim(name, size, className = 'fast', node = undefined) {
    return this.put(CLAIMS, build.claim(name, className, size, node));
  }

  /** Each of `volumes` is a size, or a size and a StorageClass. The PVCs are named `pod-0`, `pod-1` and so on. */
  addPod(name, volumes, { claims = [], ...spec } = {}) {
    const own = volumes.map(
      (volume, index) => this.addClaim(`${name}-${index}`, ...[volume].flat()).metadata.name,
    );
    this.put('pods', build.pod(name, { claims: [...own, ...claims], ...spec }));
  }

  /** Asks the gate, as the API server does before it stores the update. */
  ask(claimName, node, fields) {
    const { selection } = parseReview(JSON.stringify(reviewOf(this.claim(claimName), node, fields)));
    return answerSelection(selection, this.gate);
  }

  /** Stores the update. Without a node, it takes the annotation off, as a provisioner does when it gives up. */
  select(claimName, node) {
    const { metadata, ...claim } = this.claim(claimName);
    this.put(CLAIMS, {
      ...claim,
      metadata: { ...metadata, annotations: node && { [build.SELECTED_NODE]: node } },
    });
  }

  /** Does as the scheduler: it sends the pod's PVCs to the node one by one, and records a refusal on the pod. */
  async schedule(podName, node) {
    const claims = this.get('pods', podName).spec.volumes.map(({ name }) => name);
    for (const name of claims) {
      if (this.claim(name).metadata.annotations?.[build.SELECTED_NODE] || this.claim(name).spec.volumeName)
        continue;
      const { outcome, message } = await this.ask(name, node);
      if (outcome === 'refused') return this.recordRefusal(podName, message);
      this.select(name, node);
    }
    return 'admitted';
  }

  recordRefusal(podName, message) {
    const conditions = [{ type: 'PodScheduled', status: 'False', reason: 'SchedulerError', message }];
    this.put('pods', { ...this.get('pods', podName), status: { conditions } });
    return message;
  }

  async nominationOf(podName) {
    await this.clock.advance(0);
    return this.get('pods', podName).status?.nominatedNodeName;
  }

  addVolume(name, size, node, spec, phase = 'Bound') {
    const volume = build.volume(name, DRIVER, size, node && { node }, { storageClassName: 'fast', ...spec });
    this.put('persistentvolumes', { ...volume, status: { phase } });
  }

  /** Makes the PV `pv-CLAIM` on the PVC's node, and binds the two. */
  bind(claimName) {
    const { metadata, spec } = this.claim(claimName);
    const volumeName = `pv-${claimName}`;
    this.addVolume(volumeName, spec.resources.requests.storage, metadata.annotations[build.SELECTED_NODE]);
    this.put(CLAIMS, { metadata, spec: { ...spec, volumeName } });
  }

  /** The most whole gibibytes that the gate would admit on the node now. */
  async roomOn(node, className = 'fast') {
    for (let size = 1; ; size++) {
      this.addPod('probe', [[`${size}Gi`, className]]);
      const { outcome } = await this.ask('probe-0', node, { dryRun: true });
      this.remove('pods', 'probe');
      this.remove(CLAIMS, 'probe-0');
      if (outcome !== 'admitted' || size > 1000) return size - 1;
    }
  }

  get holds() {
    return this.gate.holds.all();
  }
}
