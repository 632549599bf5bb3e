// The gate's chart: what Helm makes of it, and its life on a real API server.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load, loadAll } from 'js-yaml';
import { directKubeconfig } from '../support/client.js';
import { startControlPlane } from '../support/control-plane/start.js';
import { podOf } from '../support/driver-manifests.js';
import { GATE, isReady } from '../support/gate.js';
import { helmFor } from '../support/helm.js';
import { kubectl } from '../support/kubectl.js';
import { addCpuQuota, admit } from '../support/namespace-rules.js';
import { issue } from '../support/pki.js';
import { ROOT } from '../support/program.js';
import { inWorld, scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const CHART = join(ROOT, 'charts', GATE);
const SCHEDULER = 'csi-capacity-scheduler';
const read = (path) => load(readFileSync(join(ROOT, path), 'utf8'));
const IMAGE = `example.invalid/image:${read('package.json').version}`;

const AUTHORITY = await issue('authority', { isAuthority: true });

/** Each case has values, and the flags with which `gate manifests` must print the same. */
const EQUIVALENTS = {
  'by default': [{}, []],
  'with a policy and resources': [
    {
      flags: { reportOnly: true, driverLag: '1m30s', maxWaitingPods: 1_000_000, skipSchedulers: ['a', 'b'] },
      resources: { requests: { memory: '256Mi' }, limits: { cpu: null } },
    },
    [
      '--report-only --driver-lag=1m30s --max-waiting-pods=1000000 --skip-schedulers=a,b',
      '--requests=memory=256Mi --limits=cpu=none',
    ],
  ],
  'with a zero and an empty list': [
    { flags: { maxWaitingPods: 0, skipSchedulers: [] } },
    ['--max-waiting-pods=0 --skip-schedulers='],
  ],
  'with Karpenter': [{ flags: { autoscaler: 'karpenter' } }, ['--autoscaler=karpenter']],
  'with autoscaling': [
    { flags: { autoscalePoolLabel: 'example.com/pool', maxPlaceholders: 5 } },
    ['--autoscale-pool-label=example.com/pool --max-placeholders=5'],
  ],
  'with a second scheduler': [
    {
      scheduler: {
        image: 'example.invalid/kube-scheduler:v1.36.3',
        resources: { requests: { cpu: '1' }, limits: { memory: '1Gi' } },
      },
    },
    [
      '--scheduler-image=example.invalid/kube-scheduler:v1.36.3',
      '--scheduler-requests=cpu=1 --scheduler-limits=memory=1Gi',
    ],
  ],
  'with a scheduler whose tag says 1.24': [
    { scheduler: { image: 'scheduler:v1.24.17-eks-1@sha256:00' } },
    ['--scheduler-image=scheduler:v1.24.17-eks-1@sha256:00'],
  ],
  'with a scheduler that is said to be 1.24': [
    { scheduler: { image: 'scheduler', kubernetesVersion: '1.24' } },
    ['--scheduler-image=scheduler --kubernetes-version=1.24'],
  ],
  'with publishers of declared sizes': [
    {
      provisioners: ['rancher.io/local-path', `cluster.local/${'Long-'.repeat(10)}name`],
      publisher: {
        args: ['--metrics-per-segment'],
        resources: { requests: { cpu: '10m' }, limits: { cpu: null } },
      },
    },
    [
      `--provisioner=rancher.io/local-path --provisioner=cluster.local/${'Long-'.repeat(10)}name`,
      '--publisher-arg=--metrics-per-segment --publisher-requests=cpu=10m --publisher-limits=cpu=none',
    ],
  ],
  "with a certificate of the user's": [
    {
      tls: { secretName: 'tls', caBundle: AUTHORITY.key + AUTHORITY.cert },
      scheduler: { image: 'scheduler' },
    },
    ['--tls-secret=tls --certificate-authority=ca.pem --scheduler-image=scheduler'],
  ],
  'that fails closed': [{ failurePolicy: 'Fail' }, ['--failure-policy=Fail']],
  'with admission policies': [{ admissionPolicy: true }, ['--admission-policy']],
  'with admission policies for placeholders, as scripts/chart-policies.js copies them': [
    {
      admissionPolicy: true,
      flags: { autoscalePoolLabel: 'pool' },
      tls: { secretName: 'tls', caBundle: AUTHORITY.cert },
    },
    ['--admission-policy --autoscale-pool-label=pool --tls-secret=tls --certificate-authority=ca.pem'],
  ],
  'with an image for the placeholders': [
    { admissionPolicy: true, flags: { autoscalePoolLabel: 'pool', placeholderImage: 'other:1' } },
    ['--admission-policy --autoscale-pool-label=pool --placeholder-image=other:1'],
  ],
};

const PRODUCTION = {
  imagePullSecrets: [{ name: 'registry' }],
  flags: { autoscalePoolLabel: 'pool', v: 2, loggingFormat: 'json' },
  scheduler: { image: 'example.invalid/kube-scheduler' },
  provisioners: ['rancher.io/local-path'],
  ports: { webhook: 10250, http: 8080 },
  service: { clusterIP: '10.96.0.20' },
  priorityClassName: 'system-cluster-critical',
  tolerations: [{ key: 'dedicated', operator: 'Exists' }],
  spread: { topologyKeys: ['kubernetes.io/hostname', 'topology.kubernetes.io/zone'] },
  podLabels: { team: 'storage' },
  podAnnotations: { note: 'a: {{ b }}' },
  networkPolicy: { enabled: true, webhookFrom: [{ ipBlock: { cidr: '192.0.2.0/28' } }] },
  monitoring: { dashboard: true },
};

function valuesFlags(world, values) {
  const file = world.writeFile('values.json', JSON.stringify(values));
  return ['--set=image.repository=example.invalid/image', `--values=${file}`];
}

/** From `KIND/NAME` to the object. The order of flags means nothing, so they are sorted. */
function objectsIn(yaml) {
  const objects = loadAll(yaml).filter(Boolean);
  for (const object of objects) if (object.kind === 'Deployment') podOf(object).containers[0].args.sort();
  return Object.fromEntries(objects.map((object) => [`${object.kind}/${object.metadata.name}`, object]));
}

async function render(world, values, ...flags) {
  return objectsIn(await helmFor(world).helm('template', CHART, ...valuesFlags(world, values), ...flags));
}

describe("the gate's chart", () => {
  for (const [title, [values, flags]] of Object.entries(EQUIVALENTS)) {
    scenario(`has what gate manifests prints, ${title}`, async (world) => {
      const place = [`--image=${IMAGE}`, `--namespace=${world.namespace}`];
      const caFile = world.writeFile('ca.pem', AUTHORITY.key + AUTHORITY.cert);
      const printed = await world.inspect([
        'gate',
        'manifests',
        ...place,
        ...flags.flatMap((each) => each.replace('ca.pem', caFile).split(' ')),
      ]);
      assert.equal(printed.status, 0, printed.stderr);
      const [objects, expected] = [await render(world, values), objectsIn(printed.stdout)];
      if (values.scheduler) {
        // Only the chart restarts the scheduler for any new configuration, and gives it a PodDisruptionBudget.
        const { metadata } = objects[`Deployment/${SCHEDULER}`].spec.template;
        assert.deepEqual(Object.keys(metadata.annotations), ['checksum/config']);
        assert.deepEqual(
          objects[`PodDisruptionBudget/${SCHEDULER}`].spec.selector.matchLabels,
          metadata.labels,
        );
        delete metadata.annotations;
        delete expected[`Deployment/${SCHEDULER}`].spec.template.metadata.annotations;
        delete objects[`PodDisruptionBudget/${SCHEDULER}`];
      }
      assert.deepEqual(objects, expected);
    });
  }

  scenario('has a value for every flag of the gate', async (world) => {
    const flagsIn = (text) => text.match(/(?<=^ {2}|^ {2}-\w, |")--[\w-]+/gm);
    const covered = ['--help', '--kubeconfig', '--image', '--namespace'];
    for (const [values, flags] of [...Object.values(EQUIVALENTS), [PRODUCTION, []]]) {
      const { args } = podOf((await render(world, values))[`Deployment/${GATE}`]).containers[0];
      covered.push(...flagsIn(JSON.stringify([args, flags.map((each) => each.split(' '))])));
    }
    for (const command of [['gate'], ['gate', 'manifests']]) {
      const offered = flagsIn((await world.inspect([...command, '--help'])).stdout);
      assert.deepEqual(
        offered.filter((flag) => !covered.includes(flag)),
        [],
      );
    }
  });

  scenario(
    "has the gate's part of the monitoring overlay, as scripts/chart-monitoring.js copies it",
    async (world) => {
      const monitoring = {
        podMonitor: true,
        alerts: true,
        dashboard: true,
        labels: { release: 'prometheus' },
      };
      const objects = await render(world, { monitoring });
      const overlay = (file) => read(`manifests/overlays/monitoring/${file}`);
      const { namespaceSelector, ...monitor } = overlay('gate-pod-monitor.yaml').spec;
      assert.deepEqual([objects[`PodMonitor/${GATE}`].spec, namespaceSelector], [monitor, { any: true }]);

      const { metadata, spec } = objects[`PrometheusRule/${GATE}`];
      assert.equal(metadata.labels.release, 'prometheus');
      assert.deepEqual(
        spec.groups,
        overlay('alerts.yaml').spec.groups.filter(({ name }) => name === GATE),
      );

      const ofGate = ({ panels }) =>
        panels
          .filter((panel) => JSON.stringify(panel).includes('csi_capacity_gate_'))
          .map((panel) => ({ ...panel, gridPos: null }));
      const [dashboard] = Object.values(objects[`ConfigMap/${GATE}-dashboard`].data);
      assert.deepEqual(ofGate(JSON.parse(dashboard)), ofGate(overlay('dashboard.json')));
    },
  );

  scenario(
    'has cert-manager issue the certificate, and gives the second scheduler only its authority',
    async (world) => {
      const withIssuer = (issuerRef) =>
        render(world, {
          tls: { certManager: { enabled: true, issuerRef } },
          scheduler: { image: 'scheduler' },
        });
      const objects = await withIssuer({});
      const { metadata, webhooks } = objects[`ValidatingWebhookConfiguration/${GATE}`];
      const [{ clientConfig }] = webhooks;
      assert.equal(metadata.annotations['cert-manager.io/inject-ca-from'], `${world.namespace}/${GATE}`);
      const { secretName, dnsNames, issuerRef } = objects[`Certificate/${GATE}`].spec;
      assert.deepEqual([dnsNames, clientConfig.caBundle], [[`${GATE}.${world.namespace}.svc`], undefined]);
      const authority = objects[`Certificate/${issuerRef.name}`].spec;
      assert.equal(objects[`Issuer/${issuerRef.name}`].spec.ca.secretName, authority.secretName);
      assert.ok(objects[`Issuer/${authority.issuerRef.name}`].spec.selfSigned);

      const [gate, scheduler] = [GATE, SCHEDULER].map((name) => podOf(objects[`Deployment/${name}`]));
      const folderIn = ({ containers }) => containers[0].volumeMounts.at(-1).mountPath;
      assert.deepEqual(gate.volumes.at(-1).secret, { secretName });
      assert.ok(gate.containers[0].args.includes(`--tls-cert-dir=${folderIn(gate)}`));
      assert.deepEqual(scheduler.volumes.at(-1).secret, {
        secretName,
        items: [{ key: 'ca.crt', path: 'ca.crt' }],
      });
      const { extenders } = load(objects[`ConfigMap/${SCHEDULER}`].data['config.yaml']);
      assert.deepEqual(extenders[0].tlsConfig, { caFile: `${folderIn(scheduler)}/ca.crt` });

      const own = { kind: 'ClusterIssuer', name: 'company' };
      const ofCertManager = Object.values(await withIssuer(own)).filter(
        ({ apiVersion }) => apiVersion === 'cert-manager.io/v1',
      );
      assert.deepEqual(
        ofCertManager.map(({ spec }) => spec.issuerRef),
        [own],
      );
    },
  );

  scenario('adds admission policies where the cluster has their API, unless told not to', async (world) => {
    const served = '--api-versions=admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy';
    const has = async (...given) =>
      `ValidatingAdmissionPolicy/${GATE}-webhook` in (await render(world, ...given));
    assert.deepEqual(
      [await has({}), await has({}, served), await has({ admissionPolicy: false }, served)],
      [false, true, false],
    );
  });

  scenario('refuses values with which the gate would not work', async (world) => {
    for (const [values, message, ...flags] of [
      [{}, /set image\.repository/, '--set=image.repository='],
      [{}, /repository/, '--set=image.repository=example.invalid/image:1'],
      [{ replicaCount: 3 }, /replicaCount/],
      [{ flags: { driverLag: 60 } }, /driverLag/],
      [{ flags: { maxWaitingPods: -1 } }, /maxWaitingPods/],
      [{ flags: { autoscaler: 'cluster-autoscaler' } }, /needs flags\.autoscalePoolLabel/],
      [{ flags: { autoscaler: 'karpenter', autoscalePoolLabel: 'pool' } }, /a pool is an instance type/],
      [{ flags: { autoscaler: 'karpenter' } }, /not in kube-system/, '--namespace=kube-system'],
      [{ flags: { maxPlaceholders: 1 } }, /without flags\.autoscalePoolLabel/],
      [{ flags: { autoscalePoolLabel: 'pool', reportOnly: true } }, /cannot be used with/],
      [{ flags: { autoscalePoolLabel: 'pool' } }, /not in kube-system/, '--namespace=kube-system'],
      [{ tls: { secretName: 'tls' } }, /needs the certificate's authority/],
      [{ tls: { secretName: 'tls', caBundle: btoa(AUTHORITY.cert) } }, /not in base64/],
      [{ tls: { caBundle: AUTHORITY.cert } }, /without tls\.secretName/],
      [{ tls: { secretName: 'tls', certManager: { enabled: true } } }, /leave out tls\.secretName/],
      [{ provisioners: ['a b'] }, /provisioners/],
      [{ provisioners: ['a/b', 'a.b'] }, /would both be named/],
      [{ networkPolicy: { enabled: true } }, /webhookFrom/],
    ])
      await assert.rejects(render(world, values, ...flags), message);
  });

  describe('on a cluster of its own', () => {
    let controlPlane;
    before(async () => (controlPlane = await startControlPlane({ controllers: false })));
    after(() => controlPlane.stop());

    async function runGate(world) {
      const token = (await kubectl(world, ['create', 'token', GATE, '-n', world.namespace])).trim();
      const kubeconfig = world.writeFile(
        'gate',
        JSON.stringify(directKubeconfig({ ...world.access, token })),
      );
      const { args } = podOf(await world.client.get('Deployment', GATE)).containers[0];
      const addresses = ['--listen=127.0.0.1:0', '--http-endpoint=127.0.0.1:0'];
      const gate = world.launch([...args, `--kubeconfig=${kubeconfig}`, ...addresses]);
      await isReady(gate);
      return gate;
    }

    it('takes over a gate that gate manifests installed, with the command in the docs', () =>
      inWorld(controlPlane.access, async (world) => {
        const { helm } = helmFor(world);
        const flags = ['--image=example.invalid/old', `--namespace=${world.namespace}`, '--admission-policy'];
        const file = world.writeFile(
          'gate.yaml',
          (await world.inspect(['gate', 'manifests', ...flags])).stdout,
        );
        await kubectl(world, ['apply', '-f', file]);
        await (await runGate(world)).stop('SIGKILL');
        const state = async () => ({
          uid: (await world.client.get('Deployment', GATE)).metadata.uid,
          webhooks: (await world.client.get('ValidatingWebhookConfiguration', GATE)).webhooks,
        });
        const before = await state();

        const install = ['upgrade', '--install', GATE, CHART, ...valuesFlags(world, {})];
        await assert.rejects(helm(...install), /cannot be imported into the current release/);
        const [documented] = /--take-ownership.*/.exec(readFileSync(join(CHART, 'README.md'), 'utf8'));
        await helm(...install, ...documented.split(' '));
        assert.deepEqual(await state(), before);
        assert.equal(podOf(await world.client.get('Deployment', GATE)).containers[0].image, IMAGE);
        await assert.rejects(helm(...install, '--set=replicas=3'), /conflict with "kubectl/);
        await helm(...install, '--set=replicas=3', '--force-conflicts');
        await helm('uninstall', GATE);
        assert.equal(await kubectl(world, ['get', '-f', file, '--ignore-not-found', '-o', 'name']), '');
      }));

    // Helm 3 always applies on the client, and Helm 4 on the server by default.
    for (const apply of ['--server-side=true', '--server-side=false']) {
      it(`installs, keeps caBundle through an upgrade, and leaves nothing behind, with ${apply}`, () =>
        inWorld(controlPlane.access, async (world) => {
          const { helm } = helmFor(world);
          const configuration = async () => {
            const { metadata, webhooks } = await world.client.get('ValidatingWebhookConfiguration', GATE);
            return { annotations: metadata.annotations, webhooks };
          };
          await helm(
            'install',
            'gate',
            CHART,
            apply,
            ...valuesFlags(world, { service: { clusterIP: '10.96.0.20' } }),
          );
          const first = await runGate(world);
          await eventually(async () => assert.ok((await configuration()).webhooks[0].clientConfig.caBundle));
          // A running gate would repair what Helm broke.
          await first.stop('SIGKILL');
          const written = await configuration();

          await helm('upgrade', 'gate', CHART, apply, ...valuesFlags(world, PRODUCTION));
          assert.deepEqual(await configuration(), written);
          await addCpuQuota(world);
          const enforce = 'pod-security.kubernetes.io/enforce';
          await world.client.patch('Namespace', world.namespace, {
            metadata: { labels: { [enforce]: 'restricted' } },
          });
          for (const name of [GATE, SCHEDULER, 'csi-capacity-for-rancher-io-local-path']) {
            const { spec } = await admit(world, await world.client.get('Deployment', name));
            for (const key of ['priorityClassName', 'imagePullSecrets'])
              assert.deepEqual(spec[key], PRODUCTION[key]);
            assert.deepEqual(spec.tolerations[0], PRODUCTION.tolerations[0]);
          }
          await helm('rollback', 'gate', '1', apply);
          assert.deepEqual(await configuration(), written);

          await helm('upgrade', 'gate', CHART, apply, ...valuesFlags(world, PRODUCTION));
          await world.client.delete('Lease', GATE);
          await runGate(world);
          const manifest = world.writeFile('manifest.yaml', await helm('get', 'manifest', 'gate'));
          const left = () => kubectl(world, ['get', '-f', manifest, '--ignore-not-found', '-o', 'name']);
          assert.match(await left(), /networkpolicy[^]*validatingwebhookconfiguration/);
          await helm('uninstall', 'gate');
          assert.equal(await left(), '');
        }));
    }
  });
});
