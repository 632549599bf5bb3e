// Does for real what a what-if question asks about, and plays the provisioner, the sidecar and the kubelet meanwhile.
import assert from 'node:assert/strict';
import { pathOf } from '../kinds.js';
import * as build from '../objects.js';
import { eventually } from '../wait.js';

const NOW = { gracePeriodSeconds: 0 };

/** The drawn pod as a StatefulSet, with a claim template for each of its PVCs. */
export function statefulSetOf({ id, pod, claims }, replicas) {
  const labels = { ...pod.labels, cluster: id, set: id };
  const volumeClaimTemplates = pod.claims.map((name, index) => {
    const { className, gibibytes } = claims.find((claim) => claim.name === name);
    return {
      metadata: { name: `v${index}` },
      spec: build.claim('', `${id}-${className}`, `${gibibytes}Gi`).spec,
    };
  });
  const template = { metadata: { labels }, spec: { ...pod.spec, runtimeClassName: undefined } };
  const spec = {
    replicas,
    selector: { matchLabels: { cluster: id, set: id } },
    template,
    volumeClaimTemplates,
  };
  return { metadata: { name: id }, spec };
}

export class Operator {
  #started = new Set();

  constructor(trial) {
    Object.assign(this, { trial, client: trial.client, id: trial.id });
  }

  async list(kind) {
    return (await this.client.request('GET', `${pathOf(kind)}?labelSelector=cluster=${this.id}`)).items;
  }

  /** Waits until at least `least` of the pods have a node and no other can get one. Returns how many have one. */
  settle(names, least) {
    return eventually(
      async () => {
        for (const claim of await this.list('PersistentVolumeClaim')) await this.#provision(claim);
        const pods = (await this.list('Pod')).filter(({ metadata }) => names.includes(metadata.name));
        const [placed, waiting] = [true, false].map((has) =>
          pods.filter(({ spec }) => Boolean(spec.nodeName) === has),
        );
        for (const pod of placed) await this.#start(pod);
        const refusals = waiting.map(({ status }) =>
          status.conditions?.find(({ reason }) => reason === 'Unschedulable'),
        );
        const isOver = placed.length === names.length || (refusals.length > 0 && refusals.every(Boolean));
        assert.ok(
          placed.length >= least && isOver,
          `${placed.length} are placed, of ${least}: ${refusals[0]?.message}`,
        );
        return placed.length;
      },
      { everyMs: 200, patienceMs: 90_000 },
    );
  }

  /** Deletes the node and its pods, and creates those again. `lost` names the PVCs that must be created again too. */
  async retire(node, lost) {
    const pods = (await this.list('Pod')).filter(({ spec }) => spec.nodeName === node);
    await this.client.delete('Node', node);
    for (const { metadata } of pods) await this.client.request('DELETE', pathOf('Pod', metadata), NOW);
    for (const { metadata, spec } of await this.list('PersistentVolumeClaim')) {
      const { namespace, name } = metadata;
      if (!lost.includes(`${namespace}/${name}`)) continue;
      await this.client.request('DELETE', pathOf('PersistentVolumeClaim', metadata));
      await this.client.delete('PersistentVolume', spec.volumeName);
      await this.trial.create('PersistentVolumeClaim', {
        metadata: { namespace, name },
        spec: { ...spec, volumeName: undefined },
      });
    }
    // The scheduler's cache must have lost the node.
    await eventually(async () => !(await this.trial.verdictOn(this.#anyPod())).includes(node));
    const moving = pods.filter(
      ({ metadata, status }) => !metadata.deletionTimestamp && status.phase !== 'Succeeded',
    );
    for (const { metadata, spec } of moving) {
      const { namespace, name, labels } = metadata;
      await this.trial.create('Pod', {
        metadata: { namespace, name, labels },
        spec: asSubmitted(spec),
      });
    }
    return moving.map(({ metadata }) => metadata.name);
  }

  /** What a placement gate would see to: whether the pod's new volumes fit on the node together. */
  async hasRoom({ metadata, spec }, node) {
    const needs = new Map();
    for (const { persistentVolumeClaim } of spec.volumes?.length > 1 ? spec.volumes : []) {
      const path = pathOf('PersistentVolumeClaim', { ...metadata, name: persistentVolumeClaim.claimName });
      const claim = await this.client.request('GET', path);
      const room = this.trial.roomOn(node, classOf(claim));
      if (!claim.spec.volumeName) needs.set(room, (needs.get(room) ?? 0) + sizeOf(claim));
    }
    return [...needs].every(([room, gibibytes]) => room?.gibibytes >= gibibytes);
  }

  #anyPod() {
    const spec = { nodeSelector: { cluster: this.id }, tolerations: [{ operator: 'Exists' }] };
    return { name: `${this.id}-any`, namespace: 'one', claims: [], spec };
  }

  async #provision(claim) {
    const { namespace, name, uid, annotations } = claim.metadata;
    const node = annotations?.[build.SELECTED_NODE];
    if (!node || claim.spec.volumeName || this.#started.has(uid)) return;
    const room = this.trial.roomOn(node, classOf(claim));
    if (!(room?.gibibytes >= sizeOf(claim))) {
      const unselect = { metadata: { annotations: { [build.SELECTED_NODE]: null } } };
      await this.client.request('PATCH', pathOf('PersistentVolumeClaim', claim.metadata), unselect);
      return;
    }
    this.#started.add(uid);
    room.gibibytes -= sizeOf(claim);
    await this.trial.publish(room);
    await this.trial.addVolume(
      `pv-${uid}`,
      classOf(claim),
      sizeOf(claim),
      { [room.key]: room.value },
      { namespace, name, uid },
    );
  }

  async #start({ metadata }) {
    if (this.#started.has(metadata.uid)) return;
    this.#started.add(metadata.uid);
    const status = { phase: 'Running', conditions: [{ type: 'Ready', status: 'True' }] };
    await this.client.request('PATCH', `${pathOf('Pod', metadata)}/status`, { status });
  }
}

const classOf = ({ spec }) => spec.storageClassName.split('-').at(-1);
const sizeOf = ({ spec }) => parseInt(spec.resources.requests.storage);

/** The API server has merged the label keys into the selectors, and refuses to do so twice. */
const asSubmitted = (spec) =>
  JSON.parse(JSON.stringify(spec), (key, value) =>
    /^nodeName$|[mM]atchLabelKeys$/.test(key) ? undefined : value,
  );
