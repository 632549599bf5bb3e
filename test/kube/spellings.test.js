import assert from 'node:assert/strict';
import { kindOf, spellingsOf } from '../../src/kube/spellings.ts';

describe("kubectl's spellings of a kind", () => {
  for (const [kind, spellings] of Object.entries({
    Pod: 'pod pods po Pod PODS pods.v1. pod.',
    PersistentVolumeClaim: 'pvc PVC persistentvolumeclaim PersistentVolumeClaims',
    StorageClass: 'sc storageclasses sc.storage StorageClass.storage.k8s.io storageclass.v1.storage.k8s.io',
    Node: 'no node nodes',
    Deployment: 'deploy deployment.apps deployments.v1.apps Deployment.v1.apps deploy.apps',
    StatefulSet: 'sts statefulsets.apps',
    DaemonSet: 'ds daemonset.apps',
    ReplicaSet: 'rs replicasets',
    Job: 'job jobs.batch job.v1.batch',
    CronJob: 'cj cronjobs.v1.batch',
  })) {
    it(`knows a ${kind}`, () => {
      for (const spelling of spellings.split(' ')) assert.equal(kindOf(spelling), kind, spelling);
    });
  }

  it('knows no other kind, group or version', () => {
    const others = [
      '',
      '.',
      'svc',
      'pod.apps',
      'statefulset.apps.kruise.io',
      'deploy.v2.apps',
      'constructor',
    ];
    for (const spelling of others) assert.equal(kindOf(spelling), undefined, spelling);
  });

  it('lists the spellings of some kinds', () => {
    assert.deepEqual(spellingsOf(['Pod', 'Job']), ['pod', 'pods', 'po', 'job', 'jobs']);
  });
});
