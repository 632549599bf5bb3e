// The gate's orders in virtual time, on the simulated API server. A test plays the scheduler, the autoscaler and the driver.
import assert from 'node:assert/strict';
import { setMaxListeners } from 'node:events';
import { scoped } from '../../../src/basics/clock.ts';
import { createLog } from '../../../src/basics/log.ts';
import { NodeOrders } from '../../../src/gate/autoscale/orders.ts';
import { KnownCluster } from '../../../src/gate/cluster/cluster.ts';
import { Watches } from '../../../src/gate/cluster/watches.ts';
import { createContext } from '../../../src/gate/context.ts';
import { GateMetrics } from '../../../src/gate/metrics.ts';
import { answerSelection } from '../../../src/gate/webhook/admission.ts';
import { parseReview } from '../../../src/gate/webhook/review.ts';
import { Api } from '../../../src/kube/client/api.ts';
import { WatchGroup } from '../../../src/kube/informer/group.ts';
import { Informers } from '../../../src/kube/informer/informers.ts';
import { Throttle } from '../../../src/queue/throttle.ts';
import { reviewOf } from '../../support/gate.js';
import * as build from '../../support/objects.js';
import { SimulatedApi } from '../../support/simulated/api.js';
import { VirtualClock } from '../../support/virtual/clock.js';
import { VirtualNetwork } from '../../support/virtual/network.js';

export const [HOSTNAME, ZONE] = ['kubernetes.io/hostname', 'topology.kubernetes.io/zone'];
export const MINUTE = 60_000;
const [DRIVER, EPOCH] = ['csi.example.com', Date.UTC(2030, 0, 1)];

/** The fields of a pod whose last attempt to be scheduled has ended so. */
export const failed = (reason, message) => ({
  status: { conditions: [{ type: 'PodScheduled', status: 'False', reason, message }] },
});

export const termsOf = ({ spec }) =>
  spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution.nodeSelectorTerms;

export class OrderRig {
  clock = new VirtualClock();
  api = new SimulatedApi(this.clock);
  storage = this.api.storage;
  network = new VirtualNetwork(this.api, this.clock);
  #stop;
  #answers = 0;

  /** `declared` is the annotation of the StorageClass `fast`. The nodes that are added before `start` are an hour old. */
  constructor({ declared, maxWaitingPods = 50, ...settings } = {}) {
    this.maxWaitingPods = maxWaitingPods;
    this.settings = { poolLabel: 'pool', image: 'image', pullSecrets: [], maxPlaceholders: 20, ...settings };
    this.storage.now = () => EPOCH + this.clock.now() - (this.#stop ? 0 : 60 * MINUTE);
    this.storage.create('CSIDriver', { metadata: { name: DRIVER }, spec: { storageCapacity: true } });
    this.addClass('fast', { 'csi-capacity/new-node-capacity': declared });
  }

  /** Starts a gate that knows only what the cluster holds, and lets it settle. */
  async start(settleMs = undefined) {
    this.stop();
    const { signal } = (this.#stop = new AbortController());
    setMaxListeners(0, signal);
    const clock = scoped(this.clock, signal);
    const log = createLog('text', 0, (line) => assert.doesNotMatch(line, /ERROR/));
    const [throttle, group] = [new Throttle({ perSecond: 50, burst: 100 }, clock), new WatchGroup(clock)];
    const watching = { api: new Api(this.network), clock, log, signal, throttle, group, restarted() {} };
    const wallTime = () => EPOCH + clock.now();
    const [cluster, informers, leadership] = [
      new KnownCluster(),
      new Informers(watching),
      { signal, guard() {} },
    ];
    const watches = new Watches(cluster, informers, watching);
    await this.settle(100);
    const policy = {
      mode: 'enforce',
      driverLagMs: 0,
      maxWaitingPods: this.maxWaitingPods,
      autoscale: this.settings,
      skippedSchedulers: ['yunikorn'],
    };
    const basis = { ...watching, policy, cluster, watches, wallTime, metrics: new GateMetrics() };
    this.gate = createContext({ ...basis, leadership: () => leadership });
    void new NodeOrders({ ...this.settings, namespace: 'gate' }, this.gate, watching, leadership).run();
    await this.settle(settleMs);
    return this;
  }

  stop() {
    this.#stop?.abort();
  }

  settle(ms = 15_000) {
    return this.clock.advance(ms);
  }

  addClass(name, annotations, { provisioner = DRIVER, ...fields } = {}) {
    const storageClass = build.storageClass(name, provisioner, fields);
    this.storage.create('StorageClass', { ...storageClass, metadata: { name, annotations } });
  }

  /** Without `free`, its driver has not started. `used` is the size of a volume on it. */
  addNode(name, pool, { free, used, labels, allocatable, ...spec } = {}) {
    const { metadata, status } = build.node(name, { [HOSTNAME]: name, node: name, pool, ...labels });
    this.storage.create('Node', {
      metadata,
      spec,
      status: { allocatable: { ...status.allocatable, cpu: '8', ...allocatable } },
    });
    if (used) this.addBoundClaim(`on-${name}`, used, name);
    if (free) this.publish(name, free);
  }

  /** A node of 10Gi that has 1Gi left. */
  addFullNode(name, pool, options) {
    this.addNode(name, pool, { free: '1Gi', used: '9Gi', ...options });
  }

  removeNode(name) {
    this.storage.delete('Node', { name });
    for (const { metadata } of this.placeholders.filter(({ spec }) => spec.nodeName === name))
      this.storage.delete('Pod', metadata);
  }

  publish(segment, capacity, { className = 'fast', key = 'node', ...fields } = {}) {
    const metadata = { namespace: 'driver', name: `${className}-${segment}` };
    const object = {
      metadata,
      storageClassName: className,
      nodeTopology: { matchLabels: { [key]: segment } },
      capacity,
      ...fields,
    };
    this.storage[this.storage.find('CSIStorageCapacity', metadata) ? 'update' : 'create'](
      'CSIStorageCapacity',
      object,
    );
  }

  addClaim(name, size, className = 'fast', spec = {}) {
    const claim = build.claim(name, className, size);
    this.storage.create('PersistentVolumeClaim', {
      metadata: { namespace: 'app', name },
      spec: { ...claim.spec, ...spec },
    });
  }

  addBoundClaim(name, size, node, { className = 'fast', reach = { node } } = {}) {
    this.addClaim(name, size, className);
    this.#bind(name, node, reach);
  }

  addFreeVolume(name, size, node, storageClassName = 'fast') {
    this.storage.create('PersistentVolume', build.volume(name, DRIVER, size, { node }, { storageClassName }));
  }

  #bind(name, node, reach = { node }) {
    const id = { namespace: 'app', name };
    const { spec } = this.storage.get('PersistentVolumeClaim', id);
    const fields = { storageClassName: spec.storageClassName, claimRef: id };
    this.storage.create(
      'PersistentVolume',
      build.volume(`pv-${name}`, DRIVER, spec.resources.requests.storage, reach, fields),
    );
    const metadata = { annotations: { [build.SELECTED_NODE]: node } };
    this.storage.patch('PersistentVolumeClaim', id, { metadata, spec: { volumeName: `pv-${name}` } });
  }

  /** A pod that the scheduler has found Unschedulable. Each of `volumes` is a size, or the arguments of `addClaim`. */
  addPod(name, volumes, { claims = [], labels, annotations, requests, ports, status, ...spec } = {}) {
    const own = volumes.map(
      (volume, index) => (this.addClaim(`${name}-${index}`, ...[volume].flat()), `${name}-${index}`),
    );
    const containers = [{ name: 'main', resources: { requests }, ports }];
    this.storage.create('Pod', {
      ...build.pod(name, { claims: [...own, ...claims], containers, ...spec }),
      metadata: { namespace: 'app', name, labels, annotations },
      status: status ?? { conditions: [{ type: 'PodScheduled', status: 'False', reason: 'Unschedulable' }] },
    });
  }

  addPods(count, volumes, spec, prefix = 'pod') {
    for (let index = 0; index < count; index++) this.addPod(`${prefix}${index}`, volumes, spec);
  }

  removePod(name) {
    this.storage.delete('Pod', { namespace: 'app', name });
  }

  /** Makes the pod's volumes on the node, which has `free` left afterwards. */
  place(name, node, free) {
    const { spec } = this.storage.patch('Pod', { namespace: 'app', name }, { spec: { nodeName: node } });
    for (const volume of spec.volumes) this.#bind(volume.name, node);
    this.publish(node, free);
  }

  /** What the webhook says to the scheduler's choice. */
  async ask(name, node) {
    const claim = this.storage.get('PersistentVolumeClaim', { namespace: 'app', name });
    const answer = answerSelection(parseReview(JSON.stringify(reviewOf(claim, node))).selection, this.gate);
    await this.settle(1000);
    return (await answer).outcome;
  }

  get placeholders() {
    return this.storage.list('Pod').filter(({ metadata }) => metadata.namespace === 'gate');
  }

  get pending() {
    return this.placeholders.filter(({ spec }) => !spec.nodeName);
  }

  /** The pool of each placeholder that waits for a node. */
  get ordered() {
    return this.pending.map(({ spec }) => spec.nodeSelector.pool).sort();
  }

  /** How many placeholders have ever been asked for. */
  get creates() {
    return this.network.requests.filter(({ verb, resource }) => verb === 'create' && resource === 'pods')
      .length;
  }

  /** Adds the node that a placeholder waits for, and schedules the placeholder to it. */
  deliver(name, options, placeholder = this.pending[0]) {
    this.addNode(name, placeholder.spec.nodeSelector.pool, options);
    this.land(placeholder, name);
  }

  land({ metadata }, node) {
    this.storage.patch('Pod', metadata, { spec: { nodeName: node } });
  }

  /** Records an Event on the placeholder. */
  answer(component, reason, message, { metadata: { uid } } = this.pending[0]) {
    const metadata = { namespace: 'gate', name: `answer${this.#answers++}` };
    this.storage.create('Event', {
      metadata,
      involvedObject: { uid },
      source: { component },
      reason,
      message,
    });
  }

  decline(placeholder) {
    const message = "pod didn't trigger scale-up: 1 max node group size reached";
    this.answer('cluster-autoscaler', 'NotTriggerScaleUp', message, placeholder);
  }

  reasonsOf(name) {
    return this.eventsOf(name).map((event) => event.split(':')[0]);
  }

  /** The Events on a pod or StorageClass, each as `Reason: message`. */
  eventsOf(name) {
    const events = this.storage.list('Event').filter(({ involvedObject }) => involvedObject.name === name);
    return events.map(({ reason, message }) => `${reason}: ${message}`);
  }
}
