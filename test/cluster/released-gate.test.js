// Someone who changes only the gate's image keeps the roles, the arguments and the probes of an earlier release.
import assert from 'node:assert/strict';
import { GATES, releasedGateManifests } from '../released/releases.js';
import { startControlPlane } from '../support/control-plane/start.js';
import { installGate } from '../support/gate.js';
import { addPodWithClaims, allPlaced, conditionOf, nodesOf, setUpStorage } from '../support/placement.js';
import { inWorld } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

for (const [commit, released] of GATES) {
  describe(`with only the manifests of release ${commit}, the gate`, () => {
    let controlPlane;
    before(async () => (controlPlane = await startControlPlane()));
    after(() => controlPlane.stop());

    it('passes its probes, steers a pod to the node with room, and refuses the next', () =>
      inWorld(controlPlane.access, async (world) => {
        const [disks, installed] = await Promise.all([
          setUpStorage(world, { ...nodesOf('small', 20, '10Gi'), large: '15Gi' }),
          installGate(world, [], (_, port) => releasedGateManifests(released, world, port)),
        ]);
        const gate = await installed.start();
        const { spec } = released.manifests.find(({ kind }) => kind === 'Deployment');
        const { livenessProbe, readinessProbe } = spec.template.spec.containers[0];
        for (const { httpGet } of [livenessProbe, readinessProbe])
          assert.equal((await gate.fetch(httpGet.path)).status, 200);

        // The scheduler prefers the idle nodes, so the pod gets to this one only if the gate sends it there.
        const requests = { cpu: '32' };
        const containers = [{ name: 'main', image: 'example.invalid/pause', resources: { requests } }];
        await world.addPod('neighbour', { nodeName: world.name('large'), containers });
        await addPodWithClaims(world, 'first', ['6Gi', '6Gi']);
        assert.equal((await allPlaced(world, 2)).first, 'large');

        await addPodWithClaims(world, 'second', ['6Gi', '6Gi']);
        await conditionOf(world, 'second', /need 12Gi together/);
        assert.deepEqual(disks.refused, []);
        await eventually(async () => (await gate.metrics()).csi_capacity_gate_holds === 0);
      }));
  });
}
