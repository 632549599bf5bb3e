// What a release's autoscaling stored for a waiting pod still counts for that pod. The key of an entry in the ConfigMap
// is a hash of the pod's shape, so a change to what is hashed would have the gate order every such node again.
import assert from 'node:assert/strict';
import { MINUTE, OrderRig } from '../gate/autoscale/rig.js';
import { RELEASES, recordingsOf } from './releases.js';

for (const [commit, { rules, cluster, pods }] of recordingsOf('autoscaling')) {
  const clusterRules = RELEASES[commit].gate.manifests.find(({ kind }) => kind === 'ClusterRole').rules;

  const isGranted = ({ verb, resource, namespace }) =>
    [...clusterRules, ...(namespace === 'gate' ? rules : [])].some(
      ({ resources, verbs }) => resources.includes(resource) && verbs.includes(verb),
    );

  /** Runs the gate for some minutes, with only the release's roles. */
  async function runWith(objects) {
    const rig = new OrderRig();
    for (const object of [...cluster, ...objects])
      if (!rig.storage.find(object.kind, object.metadata)) rig.storage.create(object.kind, object);
    Object.assign(rig.network, { fault: 403, isAffected: (request) => !isGranted(request) });
    return rig.start(3 * MINUTE);
  }

  describe(`of the autoscaling of release ${commit}`, () => {
    for (const [title, { objects, ordered, failed }] of Object.entries(pods)) {
      describe(`for a pod with ${title}`, () => {
        it('the placeholder is adopted, and withdrawn when the pod goes', async () => {
          const rig = await runWith([...objects, ...ordered]);
          assert.deepEqual([rig.creates, rig.placeholders.length], [0, 1]);
          rig.removePod('pod');
          await rig.settle(MINUTE);
          assert.deepEqual(rig.placeholders, []);
          rig.stop();
        });

        it('a node that did not help is not ordered again', async () => {
          const rig = await runWith([...objects, failed]);
          assert.equal(rig.creates, 0);
          assert.match(rig.eventsOf('pod').join(), /^NodeDidNotHelp/);
          rig.stop();
        });

        it('a new placeholder has the same name, labels and annotations', async () => {
          const rig = await runWith(objects);
          const marksOf = ({ metadata: { name, labels, annotations } }) => ({ name, labels, annotations });
          assert.deepEqual(rig.placeholders.map(marksOf), ordered.slice(1).map(marksOf));
          rig.stop();
        });
      });
    }
  });
}
