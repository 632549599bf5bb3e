// An expansion holds no pod back, so nothing else would draw attention to one that is stuck.
import assert from 'node:assert/strict';
import { TestCluster } from './cluster.js';

/** The StatefulSet db has a volume of 10Gi on a, which has 40Gi free. */
function expandedTo(storage) {
  const cluster = new TestCluster({ a: '40Gi', b: '1Ti' });
  const spec = { replicas: 0, volumeClaimTemplates: [{ metadata: { name: 'data' } }] };
  for (const name of ['db', 'd']) cluster.add('StatefulSet', { metadata: { name }, spec });
  cluster.addBoundClaim('data-db-0', 'a', { resources: { requests: { storage } } });
  cluster.patch('PersistentVolumeClaim', 'data-db-0', { status: { capacity: { storage: '10Gi' } } });
  return cluster;
}

async function reportsOf(cluster) {
  const [all, own] = [await cluster.explainPending(), await cluster.explainSeveral('sts/db')];
  const { findings } = await cluster.check();
  return { all, own, finding: findings.find(({ code }) => code === 'expansion-short') };
}

describe('an expansion', () => {
  it('that lacks room is reported with the largest size that fits', async () => {
    const cluster = expandedTo('500Gi');
    const { all, own, finding } = await reportsOf(cluster);
    assert.deepEqual(finding.details, [
      'ns/data-db-0 asks for 500Gi, but a has 40Gi free, so it can grow to 50Gi.',
    ]);
    for (const { claims, text } of [all, own]) {
      assert.deepEqual(
        claims.map(({ name, cause }) => [name, cause.code]),
        [['data-db-0', 'expansion-short']],
      );
      assert.match(text, /450Gi short on a.*The largest that fits is 50Gi\./);
    }
    assert.deepEqual((await cluster.explainSeveral('sts/d')).claims, []);
    assert.equal((await cluster.explainSeveral('sts/db', 'pvc/data-db-0')).claims.length, 1);
  });

  for (const [why, storage, capacity] of [
    ['fits', '50Gi', '10Gi'],
    ['has taken its room, and waits only for a pod', '500Gi', '500Gi'],
  ])
    it(`that ${why} is not reported`, async () => {
      const cluster = expandedTo(storage);
      cluster.patch('PersistentVolume', 'pv-data-db-0', { spec: { capacity: { storage: capacity } } });
      const { all, own, finding } = await reportsOf(cluster);
      assert.deepEqual([all.claims, own.claims, finding], [[], [], undefined]);
    });
});
