// A new image must work with the arguments and the roles that an earlier release installed. In virtual time.
import assert from 'node:assert/strict';
import { NAMESPACE, Rig } from '../support/virtual/rig.js';
import { RELEASES } from './releases.js';

/** A grant is `SCOPE RESOURCE VERBS`, where the scope is the cluster, the sidecar's own namespace, or `default`. */
function isGranted(grants, { verb, resource, namespace }) {
  const scopes = ['cluster', namespace === NAMESPACE ? 'own' : namespace];
  const permits = ([scope, granted, verbs]) =>
    scopes.includes(scope) && granted === resource && verbs.split(',').includes(verb);
  // Every authenticated user may read the discovery documents.
  return !resource || grants.some((grant) => permits(grant.split(' ')));
}

for (const [commit, { installs }] of Object.entries(RELEASES)) {
  describe(`with only the roles of release ${commit}, the sidecar does all its work`, () => {
    for (const [title, { workload, args, grants }] of Object.entries(installs)) {
      it(`for ${title}`, async () => {
        const rig = new Rig().fill(1);
        const { clock, storage } = rig;
        rig.addNode('node', 'here');
        rig.addOwnerChain(...(workload === 'Deployment' ? [workload, 'ReplicaSet'] : [workload]));
        const refused = new Set();
        const { network } = rig.start(...args, '--capacity-reserve-pending');
        network.fault = 403;
        network.isAffected = (request) => !isGranted(grants, request) && refused.add(request.resource);
        const expectAfter = async (change, here, n0) => {
          change();
          await clock.advance(15_000);
          const expected = { 'fast/here': here, 'fast/n0': workload === 'DaemonSet' ? undefined : n0 };
          assert.deepEqual(rig.table(), JSON.parse(JSON.stringify(expected)));
        };

        await expectAfter(() => undefined, '1Ki', '1Ki');
        await expectAfter(() => rig.addClaim('claim', '24', 'node'), '1k', '1Ki');
        const object = storage.list('CSIStorageCapacity').find(({ capacity }) => capacity === '1k');
        assert.equal(object.metadata.ownerReferences.length, 1);
        const duplicate = { ...object, metadata: { ...object.metadata, name: 'duplicate' } };
        await expectAfter(() => storage.create('CSIStorageCapacity', duplicate), '1k', '1Ki');
        await expectAfter(() => storage.delete('CSIStorageCapacity', object.metadata), '1k', '1Ki');
        rig.answer = () => 'Internal';
        await expectAfter(() => rig.driver.comeBack(), '1k', '1Ki');
        await expectAfter(() => storage.delete('CSINode', { name: 'n0' }), '1k', undefined);
        await expectAfter(() => storage.delete('StorageClass', { name: 'fast' }), undefined, undefined);

        // Events came later, so their permission is optional.
        const mayRecord = grants.some((grant) => grant.includes(' events '));
        assert.deepEqual([[...refused], storage.list('Event').length], mayRecord ? [[], 1] : [['events'], 0]);
      });
    }
  });
}
