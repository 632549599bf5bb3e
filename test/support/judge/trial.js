// Builds one drawn cluster in the court, asks `explain` and the scheduler about it, and plays its provisioner.
import assert from 'node:assert/strict';
import { toJson } from '../../../src/basics/text.ts';
import { explain } from '../../../src/inspect/explain/explain.ts';
import { readerOver } from '../../inspect/cluster.js';
import { pathOf } from '../kinds.js';
import * as build from '../objects.js';
import { eventually } from '../wait.js';
import { ALLOWED, NAMESPACES } from './court.js';

const NAMESPACED = ['StatefulSet', 'Pod', 'PersistentVolumeClaim', 'CSIStorageCapacity'];
const OF_CLUSTER = ['PersistentVolume', 'Node', 'CSINode', 'StorageClass', 'CSIDriver'];
const NOW = { gracePeriodSeconds: 0 };

export class Trial {
  #probes = 0;
  #provisioned = new Set();

  constructor(court, drawn) {
    Object.assign(this, { court, drawn, client: court.client, id: drawn.id });
  }

  /** Builds the cluster, lends it to `body`, and removes it. */
  static async run(court, drawn, body) {
    const trial = new Trial(court, drawn);
    try {
      await trial.#build();
      return await body(trial);
    } finally {
      await trial.#remove();
    }
  }

  /** It runs in this process, and sees only this cluster. */
  async explain(topic, ask = explain) {
    const reader = readerOver((url, { plural }) =>
      this.client.request(
        'GET',
        ['events', 'namespaces'].includes(plural) ? url : `${url}&labelSelector=cluster=${this.id}`,
      ),
    );
    return JSON.parse(toJson(await ask(reader, topic)));
  }

  /** No scheduler of this name runs, so the answer owes nothing to a scheduler's message. */
  async explainPod(pod) {
    await this.addPod({ ...pod, spec: { ...pod.spec, schedulerName: 'csi-capacity' } });
    const answer = await this.explain({
      form: 'subjects',
      subjects: [{ kind: 'Pod', name: pod.name }],
      namespace: 'one',
    });
    await this.client.delete('Pod', pod.name, NOW);
    return answer;
  }

  /** The nodes that the scheduler's filters pass for such a pod. The extender then keeps the pod off all of them. */
  async verdictOn(pod) {
    const name = `${pod.name}-probe${this.#probes++}`;
    await this.addPod({ ...pod, name }, { [ALLOWED]: '' });
    await eventually(
      async () => (await this.client.get('Pod', name)).status.conditions?.[0].status === 'False',
    );
    await this.client.delete('Pod', name, NOW);
    return (this.court.passed.get(name) ?? []).sort();
  }

  /** Waits until the pod has one of these nodes and all of its volumes, and returns that node. */
  async place(pod, nodes) {
    await this.addPod(pod, nodes && { [ALLOWED]: nodes.join() });
    let shortage;
    const node = await eventually(
      async () => {
        for (const name of pod.claims) shortage ??= await this.#provision(name);
        const { spec, status } = await this.client.get('Pod', pod.name);
        assert.ok(shortage ?? spec.nodeName, `${pod.name} is not placed: ${status.conditions?.[0].message}`);
        return spec.nodeName ?? '';
      },
      { everyMs: 150 },
    );
    assert.equal(shortage, undefined);
    return node;
  }

  create(kind, { metadata, ...object }) {
    return this.client.create(kind, {
      metadata: { ...metadata, labels: { ...metadata.labels, cluster: this.id } },
      ...object,
    });
  }

  addPod({ name, namespace, labels, claims, spec }, annotations) {
    return this.create('Pod', {
      ...build.pod(name, { claims, ...spec }),
      metadata: { name, namespace, labels, annotations },
    });
  }

  async addClaim({ name, namespace, className, gibibytes, boundOn, selectedNode }) {
    const claim = build.claim(name, `${this.id}-${className}`, `${gibibytes}Gi`, selectedNode);
    const volumeName = boundOn && `pv-${name}`;
    if (boundOn)
      await this.addVolume(volumeName, className, gibibytes, this.#onNode(boundOn), { namespace, name });
    await this.create('PersistentVolumeClaim', {
      metadata: { ...claim.metadata, namespace },
      spec: { ...claim.spec, volumeName },
    });
    if (boundOn) await this.#reach('PersistentVolumeClaim', { namespace, name }, 'Bound');
  }

  async addVolume(name, className, gibibytes, topology, claimRef) {
    const spec = { storageClassName: `${this.id}-${className}`, claimRef };
    await this.create('PersistentVolume', build.volume(name, this.id, `${gibibytes}Gi`, topology, spec));
    if (!claimRef) await this.#reach('PersistentVolume', { name }, 'Available');
  }

  roomOn(nodeName, className) {
    const { labels } = this.drawn.nodes.find(({ name }) => name === nodeName);
    return this.drawn.rooms.find((room) => room.className === className && labels[room.key] === room.value);
  }

  async publish(room) {
    const { className, key, value, gibibytes } = room;
    const [name, capacity] = [`${this.id}-${className}-${value}`, `${gibibytes}Gi`];
    if (await this.client.exists('CSIStorageCapacity', name))
      await this.client.patch('CSIStorageCapacity', name, { capacity });
    else
      await this.create('CSIStorageCapacity', {
        metadata: { name },
        storageClassName: `${this.id}-${className}`,
        nodeTopology: { matchLabels: { [key]: value } },
        capacity,
      });
  }

  #onNode(name) {
    return { [this.drawn.keys.host]: name };
  }

  #reach(kind, place, phase) {
    return eventually(
      async () => (await this.client.request('GET', pathOf(kind, place))).status.phase === phase,
    );
  }

  /** Makes the volume of a PVC that has got its node. Returns a complaint if the disk is too small. */
  async #provision(name) {
    const { metadata, spec } = await this.client.get('PersistentVolumeClaim', name);
    const node = metadata.annotations?.[build.SELECTED_NODE];
    if (!node || spec.volumeName || this.#provisioned.has(metadata.uid)) return undefined;
    const [className, gibibytes] = [
      spec.storageClassName.split('-').at(-1),
      parseInt(spec.resources.requests.storage),
    ];
    const room = this.roomOn(node, className);
    if (!(room?.gibibytes >= gibibytes)) return `${node} has no room for ${name}`;
    this.#provisioned.add(metadata.uid);
    room.gibibytes -= gibibytes;
    const claimRef = { namespace: 'one', name, uid: metadata.uid };
    await this.addVolume(`pv-${metadata.uid}`, className, gibibytes, { [room.key]: room.value }, claimRef);
    return undefined;
  }

  async #build() {
    const { id, nodes, rooms, claims, freeVolumes, running } = this.drawn;
    for (const name of ['local', 'zonal'])
      await this.create('StorageClass', build.storageClass(`${id}-${name}`, id, { parameters: { name } }));
    await Promise.all([
      this.create('CSIDriver', { metadata: { name: id }, spec: { storageCapacity: true } }),
      ...rooms.map((room) => this.publish(room)),
      ...nodes.map(async ({ name, labels, allocatable, spec, volumeLimit }) => {
        await this.create('Node', {
          metadata: { name, labels },
          spec,
          status: { capacity: allocatable, allocatable },
        });
        const drivers = [{ name: id, nodeID: name, allocatable: volumeLimit && { count: volumeLimit } }];
        await this.create('CSINode', { metadata: { name }, spec: { drivers } });
      }),
      ...claims.map((claim) => this.addClaim(claim)),
      ...running.map(async (pod) => {
        await this.addPod(pod);
        const path = pathOf('Pod', pod);
        // There is no kubelet, so a pod that is deleted stays.
        if (pod.state === 'terminating') await this.client.request('DELETE', path);
        else await this.client.request('PATCH', `${path}/status`, { status: { phase: pod.state } });
      }),
    ]);
    // They come last. The PV controller would bind one to a PVC whose StorageClass it does not know yet.
    for (const { name, node, gibibytes } of freeVolumes)
      await this.addVolume(name, 'local', gibibytes, this.#onNode(node));
  }

  async #remove() {
    const paths = [
      ...NAMESPACED.flatMap((kind) =>
        Object.keys(NAMESPACES).map((namespace) => pathOf(kind, { namespace })),
      ),
      ...OF_CLUSTER.map((kind) => pathOf(kind)),
    ];
    for (const path of paths)
      await this.client.request('DELETE', `${path}?labelSelector=cluster=${this.id}`, NOW);
  }
}
