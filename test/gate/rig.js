// The gate's decisions in virtual time, with no server. A test puts objects into a cluster, and the gate sees them
// through its own projections, each resource with a delay of its own.
import { scoped } from '../../src/basics/clock.ts';
import { Emitter } from '../../src/basics/emitter.ts';
import { createLog } from '../../src/basics/log.ts';
import { KnownCluster } from '../../src/gate/cluster/cluster.ts';
import { Watches } from '../../src/gate/cluster/watches.ts';
import { createContext } from '../../src/gate/context.ts';
import { answerCall } from '../../src/gate/extender/answer.ts';
import { parseCall } from '../../src/gate/extender/requests.ts';
import { GateMetrics } from '../../src/gate/metrics.ts';
import { answerSelection } from '../../src/gate/webhook/admission.ts';
import { parseReview } from '../../src/gate/webhook/review.ts';
import { parseAllocations } from '../../src/storage/gate-marks.ts';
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
  /** The Events that the gate has recorded. */
  events = [];
  /** The resource of each list that the gate has asked for. */
  lists = [];
  /** Names a pod that the gate has written to. */
  patched = new Emitter();

  /** `nodes` gives each node the number that the StorageClass `fast` has on it. */
  constructor(nodes = {}, { watchDelaysMs = {}, ...policy } = {}) {
    this.watchDelaysMs = watchDelaysMs;
    this.policy = {
      mode: 'enforce',
      driverLagMs: 0,
      maxWaitingPods: 50,
      skippedSchedulers: ['yunikorn'],
      ...policy,
    };
    this.put('csidrivers', { metadata: { name: DRIVER }, spec: { storageCapacity: true } });
    this.addClass('fast');
    for (const [node, capacity] of Object.entries(nodes)) {
      this.addNode(node);
      this.publish(node, capacity);
    }
    this.restart();
  }

  stop() {
    this.#stop?.abort();
    this.#watches.clear();
  }

  /** Starts a new gate, which knows only what the cluster holds. */
  restart() {
    const lessons = parseAllocations(this.gate?.holds.allocations.format());
    this.stop();
    const { signal } = (this.#stop = new AbortController());
    const clock = scoped(this.clock, signal);
    const log = createLog('text', 0, () => {});
    const cluster = new KnownCluster();
    const watches = new Watches(
      cluster,
      { start: (spec, store) => this.#watch(spec, store, clock) },
      { clock, log },
    );
    const api = {
      write: async (verb, target, body) =>
        verb === 'create' ? this.events.push(body) : this.#patchPod(target, body),
      page: async ({ resource: { plural } }) => {
        this.lists.push(plural);
        if (this.readFailure) throw this.readFailure;
        return { items: this.list(plural) };
      },
    };
    this.gate = createContext({
      ...{ policy: this.policy, cluster, watches, metrics: new GateMetrics(), api, clock, log, signal },
      wallTime: () => EPOCH + clock.now(),
      leadership: () => (this.isStandby ? undefined : { signal, guard() {} }),
    });
    this.gate.holds.allocations.adopt(lessons);
    this.gate.waiting.recover();
  }

  #watch({ resource: { plural }, project, fields, keyOf = ({ name }) => name }, store, clock) {
    const itemOf = (object) => (!object || (fields && object.spec.nodeName) ? undefined : project(object));
    const listed = this.list(plural).map((object) => [keyOf(object.metadata), itemOf(object)]);
    store.apply({ type: 'listed', items: new Map(listed.filter(([, item]) => item !== undefined)) });
    const versions = new Map();
    const report = ({ metadata }, after, version) => {
      const key = keyOf(metadata);
      if (version <= versions.get(key)) return;
      versions.set(key, version);
      store.apply({ type: 'changed', key, item: itemOf(after) });
    };
    const watcher = {
      failed: new Emitter(),
      recovered: new Emitter(),
      changed: (object, after) => {
        const [delayMs, version] = [this.watchDelaysMs[plural], this.#version];
        if (delayMs) clock.after(delayMs, () => report(object, after, version));
        else report(object, after, version);
      },
      readAhead: async ({ name }) => {
        if (this.readFailure) throw this.readFailure;
        for (const object of this.list(plural))
          if ((name ?? object.metadata.name) === object.metadata.name)
            report(object, object, Number(object.metadata.resourceVersion));
      },
    };
    this.#watches.set(plural, watcher);
    return watcher;
  }

  watcherOf(resource) {
    return this.#watches.get(resource);
  }

  #patchPod({ name }, { metadata, status }) {
    if (this.patchFailure) throw this.patchFailure;
    const pod = this.get('pods', name);
    if (pod?.metadata.resourceVersion !== metadata.resourceVersion) throw new ApiError('conflict', 409);
    const merged = { ...pod.metadata.annotations, ...JSON.parse(JSON.stringify(metadata.annotations)) };
    const annotations = Object.fromEntries(Object.entries(merged).filter(([, value]) => value !== null));
    const { nominatedNodeName = pod.status?.nominatedNodeName } = status;
    this.put('pods', {
      ...pod,
      metadata: { ...pod.metadata, annotations },
      status: { ...pod.status, nominatedNodeName: nominatedNodeName ?? undefined },
    });
    this.patched.emit(name);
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
    this.#watches.get(resource)?.changed(object, object);
    return object;
  }

  remove(resource, name) {
    const object = this.get(resource, name);
    this.#version++;
    if (this.#objects.get(resource)?.delete(name)) this.#watches.get(resource)?.changed(object, undefined);
  }

  addClass(name, { annotations, provisioner = DRIVER, ...fields } = {}) {
    this.put('storageclasses', {
      ...build.storageClass(name, provisioner, fields),
      metadata: { name, annotations },
    });
  }

  /** Leaves the StorageClass `fast` to the gate. */
  turnTrackingOff() {
    this.put('csidrivers', { metadata: { name: DRIVER }, spec: { storageCapacity: false } });
    this.addClass('fast', { annotations: { 'csi-capacity/gate': 'on' } });
  }

  addNode(name, { labels, allocatable, ...spec } = {}) {
    const node = build.node(name, { node: name, 'kubernetes.io/hostname': name, ...labels });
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
  addPod(name, volumes, { claims = [], namespace = 'app', labels, ownerReferences, ...spec } = {}) {
    const own = volumes.map(
      (volume, index) => this.addClaim(`${name}-${index}`, ...[volume].flat()).metadata.name,
    );
    for (const claim of namespace === 'app' ? [] : own.map((each) => this.claim(each))) {
      this.remove(CLAIMS, claim.metadata.name);
      this.put(CLAIMS, { ...claim, metadata: { ...claim.metadata, namespace } });
    }
    this.put('pods', {
      ...build.pod(name, { claims: [...own, ...claims], ...spec }),
      metadata: { name, namespace, labels, ownerReferences },
    });
  }

  /** Asks the gate, as the API server does before it stores the update. */
  ask(claimName, node, fields) {
    const { selection } = parseReview(JSON.stringify(reviewOf(this.claim(claimName), node, fields)));
    return answerSelection(selection, this.gate);
  }

  /** Asks the extender, as the scheduler does. Returns its reply. */
  async extend(verb, podName, nodes) {
    const victims = Object.fromEntries(nodes.map((node) => [node, { Pods: [{ UID: `victim-on-${node}` }] }]));
    const part = verb === 'preempt' ? { NodeNameToMetaVictims: victims } : { NodeNames: nodes };
    const call = parseCall(verb, JSON.stringify({ Pod: this.get('pods', podName), ...part }));
    return JSON.parse(call.formatReply(await answerCall(call, this.gate)));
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

  recordRefusal(podName, message, reason = 'SchedulerError', nominatedNodeName = undefined) {
    const conditions = [{ type: 'PodScheduled', status: 'False', reason, message }];
    this.put('pods', { ...this.get('pods', podName), status: { conditions, nominatedNodeName } });
    return message;
  }

  /** With a node, the scheduler has preempted pods there. */
  recordUnschedulable(podName, message = '0/1 nodes are available', node = undefined) {
    this.recordRefusal(podName, message, 'Unschedulable', node);
  }

  /** Records the provisioner's Event on the PVC. */
  failProvisioning(claimName, message = 'rpc error: code = InvalidArgument desc = no such snapshot') {
    const { uid } = this.claim(claimName).metadata;
    const lastTimestamp = new Date(EPOCH + this.clock.now()).toISOString().replace(/\.\d+/, '');
    const metadata = { name: `${uid} ${message}` };
    this.put('events', { metadata, involvedObject: { uid }, message, lastTimestamp });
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

  /** Deletes the PVC and marks its PV as Released. The provisioner deletes the PV once the driver is done. */
  release(claimName) {
    const volume = this.get('persistentvolumes', `pv-${claimName}`);
    this.remove(CLAIMS, claimName);
    const spec = { ...volume.spec, persistentVolumeReclaimPolicy: 'Delete' };
    this.put('persistentvolumes', { ...volume, spec, status: { phase: 'Released' } });
  }

  /** The published number less the holds, in gibibytes. */
  async roomOn(node, className = 'fast') {
    await this.clock.advance(0);
    const { cluster, holds } = this.gate;
    const rooms = cluster
      .capacitiesFor(className, cluster.nodes.get(node))
      .map((object) => Number(object.capacity - holds.table.heldIn(object)) / 2 ** 30);
    return Math.max(0, ...rooms);
  }

  get holds() {
    return this.gate.holds.table.takingRoom();
  }
}
