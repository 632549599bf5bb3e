// A small cluster in memory, which the subcommands read as they read a real one.
import { systemClock } from '../../src/basics/clock.ts';
import { toJson } from '../../src/basics/text.ts';
import { parseSubjects } from '../../src/cli/subjects.ts';
import { check } from '../../src/inspect/check/check.ts';
import { readCheckFacts } from '../../src/inspect/check/facts.ts';
import { showAudit } from '../../src/inspect/check/text.ts';
import { explain } from '../../src/inspect/explain/explain.ts';
import { showResult } from '../../src/inspect/explain/words/overview-text.ts';
import { TextPage } from '../../src/inspect/page.ts';
import { ClusterReader } from '../../src/inspect/reader.ts';
import { readStatusFacts } from '../../src/inspect/status/facts.ts';
import { status } from '../../src/inspect/status/status.ts';
import { showStatus } from '../../src/inspect/status/text.ts';
import { listVolumes, showVolumes } from '../../src/inspect/status/volumes.ts';
import { desiredIn } from '../../src/inspect/what-if/read/manifest.ts';
import { whatIf } from '../../src/inspect/what-if/what-if.ts';
import { showForecast } from '../../src/inspect/what-if/words/text.ts';
import { ApiError } from '../../src/kube/client/errors.ts';
import { parseQuantity } from '../../src/kube/quantity.ts';
import { pathOf } from '../../src/kube/resources.ts';
import { GATE_MODE, GATE_NAME, GATE_NAMESPACE } from '../../src/storage/gate-marks.ts';
import { KINDS } from '../support/kinds.js';
import * as build from '../support/objects.js';
import { SimulatedApi } from '../support/simulated/api.js';

export const DRIVER = 'csi.example.com';
const NAMESPACE = 'ns';

export const onlyZone = (zone) => ({
  allowedTopologies: [{ matchLabelExpressions: [{ key: 'zone', values: [zone] }] }],
});

export class TestCluster {
  /** The resources that the user may not read. */
  forbidden = [];
  /** The resources that the user may list in a namespace, but not in all. */
  mayListOnlyInNamespace = [];
  /** The resources for which the server answers with an error. */
  broken = [];
  /** Answers a request through the service proxy. */
  proxy = async () => 'ok';
  /** The URL of each request. */
  requests = [];
  #server = new SimulatedApi(systemClock);
  #objects = 0;

  /** Nodes in the zones 1, 2 and so on, the class `fast`, and an object for each node whose room is not null. */
  constructor(rooms) {
    this.add('CSIDriver', { metadata: { name: DRIVER }, spec: { storageCapacity: true } });
    this.addClass('fast');
    Object.entries(rooms).forEach(([name, room], index) => {
      this.add('Node', build.node(name, { node: name, zone: String(index + 1) }));
      this.add('CSINode', { metadata: { name }, spec: build.registration(DRIVER, name, ['node']) });
      if (room !== null) this.addObject({ node: name }, room, { metadata: { name } });
    });
  }

  add(kind, object) {
    const metadata = { ...idOf(kind), ...object.metadata };
    return this.#server.storage.create(kind, { ...object, metadata });
  }

  get(kind, name) {
    return this.#server.storage.get(kind, idOf(kind, name));
  }

  list(kind) {
    return this.#server.storage.list(kind);
  }

  patch(kind, name, patch) {
    return this.#server.storage.patch(kind, idOf(kind, name), patch);
  }

  remove(kind, ...names) {
    for (const name of names) this.#server.storage.delete(kind, idOf(kind, name));
  }

  addClass(name, fields) {
    return this.add('StorageClass', build.storageClass(name, DRIVER, fields));
  }

  addObject(matchLabels, capacity, { metadata, ...fields } = {}) {
    const labels = { [build.DRIVER_LABEL]: DRIVER };
    return this.add('CSIStorageCapacity', {
      metadata: { name: `object-${++this.#objects}`, labels, ownerReferences: [{}], ...metadata },
      storageClassName: 'fast',
      nodeTopology: matchLabels && { matchLabels },
      capacity,
      ...fields,
    });
  }

  /** A free one of 8Gi. */
  addVolume(node, spec) {
    const name = `on-${node}${this.list('PersistentVolume').length || ''}`;
    const volume = build.volume(name, DRIVER, '8Gi', { node }, { storageClassName: 'fast', ...spec });
    return this.add('PersistentVolume', volume);
  }

  addReleasedVolume(node, storage, spec) {
    const { metadata } = this.addVolume(node, {
      capacity: { storage },
      claimRef: { namespace: NAMESPACE, name: 'deleted' },
      persistentVolumeReclaimPolicy: 'Retain',
      ...spec,
    });
    return this.patch('PersistentVolume', metadata.name, { status: { phase: 'Released' } });
  }

  addClaim(name, size, { selectedNode, ...spec } = {}) {
    const claim = build.claim(name, 'fast', size, selectedNode);
    const status = { phase: 'Pending' };
    return this.add('PersistentVolumeClaim', { ...claim, spec: { ...claim.spec, ...spec }, status });
  }

  /** Its volume is `pv-NAME`, of 10Gi. Without `node`, every node reaches it. */
  addBoundClaim(name, node, spec) {
    const { claim, volume } = build.bound(
      build.claim(name, 'fast', '10Gi'),
      build.volume(`pv-${name}`, DRIVER, '10Gi', node && { node }, { storageClassName: 'fast' }),
      NAMESPACE,
    );
    this.add('PersistentVolume', volume);
    return this.add('PersistentVolumeClaim', { ...claim, spec: { ...claim.spec, ...spec } });
  }

  addPod(name, claims, { status, ...spec } = {}) {
    const pod = build.pod(name, { claims, ...spec });
    return this.add('Pod', { ...pod, status: { phase: 'Pending', ...status } });
  }

  annotate(kind, name, annotations) {
    return this.patch(kind, name, { metadata: { annotations } });
  }

  /** An Event about an object as the server returned it. A higher `minute` is later. */
  addEvent({ kind, metadata }, reason, message, { minute = 0, ...fields } = {}) {
    return this.add('Event', {
      metadata: { name: `event-${this.list('Event').length}` },
      involvedObject: { kind, name: metadata.name, uid: metadata.uid },
      type: /Fail/.test(reason) ? 'Warning' : 'Normal',
      reason,
      message,
      lastTimestamp: `2026-01-01T00:0${minute}:00Z`,
      ...fields,
    });
  }

  /** A Lease of 15 s. */
  addLease(name, { ageSeconds = 0, holderIdentity = 'holder', namespace = NAMESPACE } = {}) {
    const renewTime = new Date(Date.now() - ageSeconds * 1000).toISOString();
    return this.add('Lease', {
      metadata: { name, namespace },
      spec: { holderIdentity, leaseDurationSeconds: 15, renewTime },
    });
  }

  /** A placement gate that enforces, unless the options say otherwise. */
  addGate({ mode = 'enforce', lease = {}, notes, ...clientConfig } = {}) {
    const service = clientConfig.url ? undefined : { namespace: NAMESPACE, name: GATE_NAME };
    const annotations = { [GATE_NAMESPACE]: NAMESPACE, [GATE_MODE]: mode, ...notes };
    this.add('ValidatingWebhookConfiguration', {
      metadata: { name: GATE_NAME, annotations },
      webhooks: [{ clientConfig: { service, caBundle: btoa('a certificate'), ...clientConfig } }],
    });
    if (lease) this.addLease(GATE_NAME, lease);
  }

  addFailure(className, message, options) {
    return this.add('Event', build.failureEvent(this.get('StorageClass', className), message, options));
  }

  /** `subject` is `pod/NAME`, `pvc/NAME` or `CLASS/SIZE`. */
  explain(subject) {
    const [kind, name] = subject.split('/');
    return ['pod', 'pvc'].includes(kind)
      ? this.explainSeveral(subject)
      : this.#explain({ form: 'size', className: kind, bytes: parseQuantity(name) });
  }

  explainSeveral(...args) {
    return this.#explain({ form: 'subjects', subjects: parseSubjects(args), namespace: NAMESPACE });
  }

  explainPending(namespace) {
    return this.#explain({ form: 'pending', namespace });
  }

  async #explain(topic) {
    return printed(await explain(this.#reader(), topic), showResult, topic);
  }

  /** `input` is the text of a manifest, or its objects. */
  apply(...input) {
    const text = input.map((each) => (typeof each === 'string' ? each : JSON.stringify(each))).join('\n');
    const desired = desiredIn([{ name: 'app.yaml', text }], { name: NAMESPACE, isExplicit: false });
    return this.whatIf({ form: 'apply', desired });
  }

  async whatIf({ subjects = [], ...topic }) {
    const asked = { ...topic, subjects: parseSubjects(subjects), namespace: NAMESPACE };
    return printed(await whatIf(this.#reader(), asked), showForecast);
  }

  async volumes(filter = {}) {
    return printed(await listVolumes(this.#reader(), filter), showVolumes, false);
  }

  async check(driver) {
    return printed(check(await readCheckFacts(this.#reader()), driver), showAudit);
  }

  async status({ wide = false, ...filter } = {}) {
    const options = { ...filter, showsBreakdown: wide };
    return printed(status(await readStatusFacts(this.#reader(), options), options), showStatus, false, wide);
  }

  #reader() {
    return readerOver(
      async (url, resource) => this.#read(url, resource),
      (path) => this.proxy(path),
    );
  }

  #read(url, { plural, metadataOnly }) {
    if (this.forbidden.includes(plural)) throw new ApiError('forbidden', 403);
    if (this.mayListOnlyInNamespace.includes(plural) && !url.includes('/namespaces/'))
      throw new ApiError('forbidden', 403);
    if (this.broken.includes(plural)) throw new ApiError('the server is broken', 500);
    this.requests.push(url);
    let [code, body] = [];
    this.#server.handle(
      { method: 'GET', url, accept: metadataOnly ? 'as=PartialObjectMetadata' : '' },
      { head: (status) => (code = status), write: (text) => (body = JSON.parse(text)), end() {} },
    );
    if (code !== 200) throw new ApiError(body.message, code);
    return body;
  }
}

/** `get(url, resource)` resolves with the body, or rejects with an error that has the `status`. */
export function readerOver(get, getText) {
  const read = (target, query = {}) => {
    const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
    return get(`${pathOf(target)}?${search}`, target.resource).catch(({ message, status }) => {
      throw new ApiError(message, status);
    });
  };
  return new ClusterReader({
    get: read,
    getText,
    async page(target, query) {
      const { items, metadata } = await read(target, query);
      return { items: items ?? [], version: metadata.resourceVersion, next: metadata.continue };
    },
  });
}

function idOf(kind, name) {
  return { namespace: KINDS[kind].namespaced ? NAMESPACE : undefined, name };
}

/** The JSON, with the `lines` of an 80-column terminal, and their `text` without the line breaks. */
function printed(result, show, option, wide = false) {
  const page = new TextPage({ width: 80, colour: false, wide, now: Date.now() });
  show(page, result, option);
  const lines = String(page).trimEnd().split('\n');
  return { ...JSON.parse(toJson(result)), lines, text: lines.join(' ').replace(/ +/g, ' ') };
}
