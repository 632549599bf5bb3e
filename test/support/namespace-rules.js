// Asks the real API server whether a namespace's ResourceQuota and LimitRange admit a pod.
import { podOf } from './driver-manifests.js';
import { eventually } from './wait.js';

const pathOf = (world, rest) => `/api/v1/namespaces/${world.namespace}/${rest}`;
const BARE_POD = { spec: { containers: [{ name: 'bare', image: 'bare' }] } };

/** Resolves with the pod as it would be stored. */
export function admit(world, workload) {
  const pod = { metadata: { name: 'trial' }, spec: podOf(workload) };
  return world.client.request('POST', pathOf(world, 'pods?dryRun=All'), pod);
}

/** Under this quota, each container must have a CPU limit. No controller runs, so the status is written here. */
export async function addCpuQuota(world) {
  const hard = { 'limits.cpu': '100' };
  await world.client.request('POST', pathOf(world, 'resourcequotas'), {
    metadata: { name: 'cpu' },
    spec: { hard },
  });
  const status = { hard, used: { 'limits.cpu': '0' } };
  await world.client.request('PATCH', pathOf(world, 'resourcequotas/cpu/status'), { status });
  await eventually(() =>
    admit(world, BARE_POD).then(
      () => false,
      ({ message }) => /must specify limits\.cpu/.test(message),
    ),
  );
}

/** Returns the object as the API server has it, with its defaults. */
export function addLimitRange(world, limits) {
  const spec = { limits: [{ type: 'Container', ...limits }] };
  return world.client.request('POST', pathOf(world, 'limitranges'), { metadata: { name: 'range' }, spec });
}
