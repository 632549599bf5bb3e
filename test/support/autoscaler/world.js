// A control plane of its own, with node pools, the sidecar, and a gate that orders nodes.
import { printedConfiguration, startScheduler } from '../control-plane/scheduler.js';
import { startControlPlane } from '../control-plane/start.js';
import { Disks } from '../disks.js';
import { installGate } from '../gate.js';
import { addPodWithClaims, allPlaced } from '../placement.js';
import { inWorld } from '../scenario.js';
import { eventually } from '../wait.js';
import { Cloud, POOL_LABEL } from './cloud.js';

/** With `hasExtender`, the scheduler calls the gate's extender and does not track capacity itself. */
export async function withOrderingGate({ gateFlags, hasExtender = false, declared, apiServerFlags }, body) {
  const controlPlane = await startControlPlane({ scheduler: false, apiServerFlags });
  const run = async (world) => {
    const disks = new Disks(world);
    const annotations = { 'csi-capacity/new-node-capacity': declared, 'csi-capacity/gate': 'on' };
    await world.addCsiDriver(!hasExtender);
    await world.addClass('fast', { metadata: { name: world.name('fast'), annotations } });
    await disks.provision();
    world.start(['--capacity-poll-interval=2s']);
    const installed = await installGate(world, gateFlags);
    const printed = await printedConfiguration(world, installed.port);
    startScheduler(world, hasExtender ? printed : { ...printed, profiles: [], extenders: [] });
    await body({ world, disks, gate: await installed.start(), installed });
  };
  await inWorld(controlPlane.access, run).finally(() => controlPlane.stop());
}

/** Each pool starts with `min` nodes, and a pod has taken `used` of each. */
export function withPools(pools, options, body) {
  return withOrderingGate(
    { gateFlags: [`--autoscale-pool-label=${POOL_LABEL}`], ...options },
    async (parts) => {
      const { world, disks } = parts;
      const cloud = new Cloud(world, disks, pools, options);
      let fillers = 0;
      for (const [pool, { min = 0, used }] of Object.entries(pools)) {
        for (let count = 0; count < min; count++) {
          const node = await cloud.addMachine(pool);
          await eventually(async () => Boolean(await world.object(`fast/${node}`)));
          const nodeSelector = { 'kubernetes.io/hostname': world.name(node) };
          if (used) await addPodWithClaims(world, `filler${fillers++}`, [used], { nodeSelector });
        }
      }
      await allPlaced(world, fillers);
      await body({ ...parts, cloud });
    },
  );
}

/** Repeats `step` until the scenario ends, also after a failure, such as a conflict. */
export function keepDoing(world, step) {
  let isOver = false;
  const doing = eventually(async () => isOver || (await step(), false), {
    everyMs: 500,
    patienceMs: Infinity,
  });
  world.defer(() => ((isOver = true), doing));
}

/** Does as the kubelets would: a placeholder that has a node ends at once, unless its command is to keep running. */
export function runPlaceholders(world) {
  keepDoing(world, async () => {
    for (const { metadata, spec, status } of await placeholdersOf(world)) {
      if (!spec.nodeName || status.phase !== 'Pending') continue;
      const phase = spec.containers[0].args.includes('--version') ? 'Succeeded' : 'Running';
      await world.client.patch('Pod', `${metadata.name}/status`, {
        metadata: { uid: metadata.uid },
        status: { phase },
      });
    }
  });
}

export async function placeholdersOf(world) {
  return (await world.client.list('Pod')).filter(
    ({ metadata }) => metadata.labels?.['csi-capacity'] === 'placeholder',
  );
}

/** Waits for the gate to record an Event with this reason on the pod, and returns the messages of all such Events. */
export function eventsOn(world, pod, reason) {
  const look = async () => {
    const events = await world.client.list('Event');
    const found = events.filter((event) => event.involvedObject.name === pod && event.reason === reason);
    return found.length > 0 && found.map(({ message }) => message);
  };
  return eventually(look, { everyMs: 250, patienceMs: 120_000 });
}

export function arePlaced(world, pattern, count) {
  const look = async () =>
    (await world.client.list('Pod')).filter(
      ({ metadata, spec }) => pattern.test(metadata.name) && spec.nodeName,
    ).length === count;
  return eventually(look, { everyMs: 250, patienceMs: 120_000 });
}
