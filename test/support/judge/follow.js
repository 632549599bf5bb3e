// Does what a plan of `explain` says, as a user would.
import assert from 'node:assert/strict';
import { pathOf } from '../kinds.js';
import * as build from '../objects.js';

const GI = 2 ** 30;

/** Returns the pod as it is to be created again. */
export async function follow(trial, { node, changes }) {
  const pod = structuredClone(trial.drawn.pod);
  for (const change of changes)
    await (change.action === 'lift' ? LIFTS[change.reason] : ACTIONS[change.action])(trial, {
      ...change,
      node,
      pod,
    });
  return pod;
}

const nodeIn = ({ drawn }, name) => drawn.nodes.find((node) => node.name === name);
const containersOf = ({ spec }) => [...spec.initContainers, ...spec.containers];
const shortName = (storageClass) => storageClass.split('-').at(-1);

async function addRoom(trial, node, className, gibibytes) {
  let room = trial.roomOn(node, className);
  if (!room) {
    // A node that has no zone gets storage of its own. A new label could bring it under one of the pod's other rules.
    const [{ keys }, { labels }] = [trial.drawn, nodeIn(trial, node)];
    const key = className === 'zonal' && labels[keys.zone] ? keys.zone : keys.host;
    trial.drawn.rooms.push((room = { className, key, value: labels[key], gibibytes: 100 }));
  }
  room.gibibytes += gibibytes;
  await trial.publish(room);
}

const ACTIONS = {
  provide: (trial, { node, storageClass, bytes }) =>
    addRoom(trial, node, shortName(storageClass), bytes / GI),

  async 'delete-volumes'(trial, { node, storageClass, volumes }) {
    for (const volume of volumes) {
      const claim = trial.drawn.claims.find(({ name }) => `pv-${name}` === volume);
      const users = [...trial.drawn.running, trial.drawn.pod].filter(
        ({ claims, state }) => claims.includes(claim.name) && state !== 'Succeeded',
      );
      assert.deepEqual(users, []);
      await trial.client.request('DELETE', pathOf('PersistentVolumeClaim', claim));
      await trial.client.delete('PersistentVolume', volume);
      await addRoom(trial, node, shortName(storageClass), claim.gibibytes);
    }
  },

  async 're-create'(trial, { claims }) {
    for (const claim of trial.drawn.claims.filter(({ name }) => claims.includes(name))) {
      await trial.client.delete('PersistentVolumeClaim', claim.name);
      await trial.addClaim({ ...claim, boundOn: undefined, selectedNode: undefined });
    }
  },

  async 'choose-again'({ client }, { claims }) {
    const metadata = { annotations: { [build.SELECTED_NODE]: null } };
    for (const name of claims) await client.patch('PersistentVolumeClaim', name, { metadata });
  },
};

const LIFTS = {
  'node-selector'(trial, { node, pod }) {
    const { labels } = nodeIn(trial, node);
    const kept = Object.entries(pod.spec.nodeSelector).filter(
      ([key, value]) => key === 'cluster' || labels[key] === value,
    );
    pod.spec.nodeSelector = Object.fromEntries(kept);
  },
  'node-affinity'(_, { node, pod }) {
    const { nodeSelectorTerms } =
      pod.spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution;
    nodeSelectorTerms.push({ matchFields: [{ key: 'metadata.name', operator: 'In', values: [node] }] });
  },
  cordoned: ({ client }, { node }) => client.patch('Node', node, { spec: { unschedulable: false } }),
  tainted: (_, { pod, detail }) =>
    pod.spec.tolerations.push({ key: detail.split(':')[0], operator: 'Exists' }),
  // To the scheduler, a larger node is the same as one on which the resource has been freed.
  resources({ client }, { node, detail }) {
    const plenty = { [detail]: detail === 'memory' ? '1Ti' : '100' };
    return client.request('PATCH', `${pathOf('Node', { name: node })}/status`, {
      status: { capacity: plenty, allocatable: plenty },
    });
  },
  'host-port'(_, { pod, detail }) {
    for (const each of containersOf(pod))
      each.ports = each.ports?.filter(({ hostPort, protocol }) => `${hostPort}/${protocol}` !== detail);
  },
  'pod-affinity': (_, { pod }) => delete pod.spec.affinity.podAffinity,
  'pod-anti-affinity': (_, { pod }) => delete pod.spec.affinity.podAntiAffinity,
  async 'anti-affinity-of-others'(trial) {
    for (const other of trial.drawn.running.filter(
      ({ spec, state }) => spec.affinity.podAntiAffinity && state !== 'Succeeded',
    )) {
      await trial.client.request('DELETE', pathOf('Pod', other), { gracePeriodSeconds: 0 });
      other.spec.affinity = {};
      await trial.addPod(other);
      if (other.state === 'terminating') await trial.client.request('DELETE', pathOf('Pod', other));
    }
  },
  'topology-spread': (_, { pod }) => (pod.spec.topologySpreadConstraints = []),
  async 'volume-limit'(trial, { node }) {
    await trial.client.delete('CSINode', node);
    await trial.create('CSINode', {
      metadata: { name: node },
      spec: { drivers: [{ name: trial.id, nodeID: node }] },
    });
  },
};
