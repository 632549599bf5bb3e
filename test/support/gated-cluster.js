// Declares tests of the gate with the real scheduler. A gate serves a whole cluster, so each suite starts its own.
import { startControlPlane } from './control-plane/start.js';
import { installGate } from './gate.js';
import { setUpStorage } from './placement.js';
import { inWorld } from './scenario.js';

const CONTROLLERS = 'garbagecollector,persistentvolume-binder,replicaset,statefulset';

/** Call it in a `describe`. A test's body gets the world, its disks, and a gate that is installed but not started. */
export function gatedCluster(controllerFlags) {
  let controlPlane;
  before(
    async () =>
      (controlPlane = await startControlPlane({
        controllerFlags: { controllers: CONTROLLERS, ...controllerFlags },
      })),
  );
  after(() => controlPlane.stop());

  return (title, { sizes, gateFlags, ...storage }, body) =>
    it(title, () =>
      inWorld(controlPlane.access, async (world) => {
        const [disks, installed] = await Promise.all([
          setUpStorage(world, sizes, storage),
          installGate(world, gateFlags),
        ]);
        await body(world, disks, installed);
      }),
    );
}
