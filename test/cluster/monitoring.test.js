import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { injectDriver } from '../inject/run.js';
import { GI } from '../support/driver.js';
import { gateManifests } from '../support/gate.js';
import { kustomize } from '../support/kubectl.js';
import { freePort } from '../support/net.js';
import { Program, ROOT } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const RULES = load(readFileSync(join(ROOT, 'manifests/overlays/monitoring/alerts.yaml'), 'utf8')).spec;
const ALERTS = RULES.groups.flatMap(({ rules }) => rules.flatMap(({ alert }) => alert ?? []));

function promtool(args, input) {
  const { status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  assert.equal(status, 0, stdout + stderr);
}

/** Half an hour of a sidecar in good health. `changes` replaces the values of a metric, and null drops it. */
function seriesOf(workload, pod, changes) {
  const isLeader = changes?.csi_capacity_leader !== '0x30';
  const { driverName = `${workload}.example.com`, ...values } = {
    up: '1x30',
    csi_capacity_build_info: '1x30',
    csi_capacity_driver_connected: '1x30',
    csi_capacity_leader: '1x30',
    csistoragecapacities_desired_goal: '4x30',
    csistoragecapacities_desired_current: '4x30',
    csi_capacity_oldest_reading_age_seconds: isLeader && '60x30',
    csi_capacity_published_largest_bytes: isLeader && '20000000000x30',
    csi_capacity_published_largest_volume_bytes: isLeader && '20000000000x30',
    csi_capacity_published_smallest_bytes: isLeader && '1000000000x30',
    ...changes,
  };
  const target = `job="storage/csi-capacity",namespace="storage",workload="${workload}",pod="${pod}"`;
  const ownLabel = (name) =>
    /connected$/.test(name)
      ? `,driver_name="${driverName}"`
      : /(age_seconds|bytes)$/.test(name)
        ? `,storage_class="${workload}"`
        : '';
  return Object.entries(values)
    .filter(([name, given]) => given && (name === 'up' || !values.up.startsWith('0')))
    .map(([name, given]) => ({ series: `${name}{${target}${ownLabel(name)}}`, values: given }));
}

const GATE_SERIES = {
  ready: ['ready'],
  untracked: ['untracked_classes'],
  waiting: ['waiting_pods'],
  refused: ['decisions_total', 'outcome="refused"'],
  steppedAside: ['stepped_aside_total', 'reason="preempts"'],
  passed: ['extender_requests_total', 'outcome="passed"'],
  failed: ['extender_requests_total', 'outcome="error"'],
  calls: ['extender_duration_seconds_count'],
  quickCalls: ['extender_duration_seconds_bucket', 'le="0.25"'],
};

/** A gate in good health that has nothing to do. `changes` replaces the values of `up` or of the series above. */
function gateSeriesOf(pod, changes) {
  const target = `job="storage/csi-capacity-gate",namespace="kube-system",pod="${pod}"`;
  const values = { up: '1x30', ready: '1x30', ...changes };
  return [
    { series: `up{${target}}`, values: values.up },
    ...Object.entries(GATE_SERIES).map(([key, [name, ...labels]]) => ({
      series: `csi_capacity_gate_${name}{${[target, ...labels]}}`,
      values: values[key] ?? '0x30',
    })),
  ];
}

/** What kube-state-metrics and kube-scheduler say of a pod with one PVC. */
function pendingPod(
  gigabytes,
  { unschedulable = '1x30', volume = '', className = 'ours', lacksVolumes } = {},
) {
  const claim = 'namespace="apps",persistentvolumeclaim="data"';
  const series = {
    [`kube_persistentvolumeclaim_resource_requests_storage_bytes{${claim}}`]: `${gigabytes}000000000x30`,
    [`kube_persistentvolumeclaim_info{${claim},storageclass="${className}",volumename="${volume}"}`]: '1x30',
    [`kube_pod_spec_volumes_persistentvolumeclaims_info{${claim},pod="db"}`]: '1x30',
    'kube_pod_status_unschedulable{namespace="apps",pod="db"}': unschedulable,
    'scheduler_unschedulable_pods{plugin="VolumeBinding"}': lacksVolumes ?? '0x30',
  };
  return { series: Object.entries(series).map(([name, values]) => ({ series: name, values })) };
}

const gate = (changes = {}) => ({ gate: changes });
const STANDBY = { csi_capacity_leader: '0x30' };
const DEAD = { up: '0x30' };
const UNLISTED = {
  ...STANDBY,
  csistoragecapacities_desired_goal: null,
  csistoragecapacities_desired_current: null,
};
const UNCONNECTED = { ...UNLISTED, csi_capacity_driver_connected: '0x30', driverName: '' };
const CALLED = { passed: '0+100x30', calls: '0+100x30', quickCalls: '0+100x30' };
const SMALL = '5000000000x30';

// Each case has the sidecars of one driver, and the alerts that must fire. Another driver, in good health, runs beside it.
const CASES = [
  ['good health', [{}, STANDBY]],
  ['a reading that ages', [{ csi_capacity_oldest_reading_age_seconds: '0+60x30' }], 'Stale'],
  ['an object that stays missing', [{ csistoragecapacities_desired_current: '3x30' }], 'ObjectsMissing'],
  ['an object that has only just gone missing', [{ csistoragecapacities_desired_current: '4x25 3x4' }]],
  ["a standby's view that is behind", [{}, { ...STANDBY, csistoragecapacities_desired_current: '3x30' }]],
  ['little published room', [{ csi_capacity_published_largest_bytes: SMALL }], 'NearlyExhausted'],
  [
    'room only for small volumes',
    [{ csi_capacity_published_largest_volume_bytes: SMALL }],
    'NearlyExhausted',
  ],
  ['little room on one node', [{}, { csi_capacity_published_largest_bytes: SMALL }]],
  ['a PVC that fits nowhere', [{}, pendingPod(30)], 'PodPending'],
  [
    'a PVC that fits only where its pod may not go',
    [{}, pendingPod(5, { lacksVolumes: '1x20 0 1x8' })],
    'PodPending',
  ],
  ['a pod that lacks something else', [{}, pendingPod(5)]],
  ['a pod whose large PVC has its volume', [{}, pendingPod(30, { volume: 'pv' })]],
  ['a large PVC whose pod is gone', [{}, pendingPod(30, { unschedulable: '1x5 stale' })]],
  ['a large PVC of a class without objects', [{}, pendingPod(30, { className: 'cloud' })]],
  ['no leader', [STANDBY, STANDBY], 'NotPublishing'],
  ['a driver that was never reached', [UNCONNECTED, UNCONNECTED], 'NotPublishing', 'DriverAway'],
  ['only dead sidecars', [DEAD, DEAD], 'NotPublishing', 'SidecarDown'],
  ['one dead copy', [{}, {}, DEAD], 'SidecarDown'],
  ['one copy that crashes in a loop', [{}, { up: '0 0 0 0 1 '.repeat(7).trim() }], 'SidecarDown'],
  ['one copy that restarts once', [{}, { up: '1x15 0x2 1x12' }]],
  ['one copy whose node was removed', [{}, { up: '0x27 stale' }]],
  ['one copy that waits for the API server', [{}, UNLISTED], 'SidecarStuck'],
  ['one copy that never reached its driver', [{}, UNCONNECTED], 'DriverAway'],
  ['a driver that is away', [{}, { ...STANDBY, csi_capacity_driver_connected: '0x30' }], 'DriverAway'],
  ['no scrape of any driver', [], 'Absent'],
  ['a gate with a standby', [{}, gate(), gate({ ready: '0x30' })]],
  ['a gate that is not ready', [{}, gate({ ready: '0x30' })], 'GateNotDeciding'],
  ['a gate that is dead', [{}, gate({ up: '0x30', ready: '_x30' })], 'GateNotDeciding'],
  ['a burst of refusals', [{}, gate({ refused: '0x5 200x24' })]],
  ['a pod that is refused every 10 s', [{}, gate({ refused: '0+6x30' })], 'GateKeepsRefusing'],
  ['a pod that the extender keeps waiting', [{}, gate({ waiting: '1x30' })], 'GateKeepsRefusing'],
  ['a pod that has waited for a while', [{}, gate({ waiting: '0x10 1x10 0x8' })]],
  ['a pod that only a standby takes to be waiting', [{}, gate(), gate({ ready: '0x30', waiting: '1x30' })]],
  ['a pod that was admitted without room', [{}, gate({ steppedAside: '0x20 1x9' })], 'GateSteppedAside'],
  ['tracking off', [{}, gate({ untracked: '1x30' }), gate({ untracked: '1x30', ready: '0x30' })]],
  [
    'tracking off and a gate that has just died',
    [{}, gate({ up: '1x25 0x4', ready: '1x25 stale', untracked: '1x25 stale' })],
    'Unchecked',
  ],
  [
    'tracking off and a gate that has long been dead',
    [{}, gate({ up: '1x5 0x24', ready: '1x5 stale', untracked: '1x5 stale' })],
    'Unchecked',
    'GateNotDeciding',
  ],
  [
    'tracking off and a gate that has lost its pods',
    [{}, gate({ up: '1x5 stale', ready: '1x5 stale', untracked: '1x5 stale' })],
    'Unchecked',
  ],
  [
    'tracking off and a gate that restarts without ever listing the cluster',
    [{}, gate({ ready: '1x5 0x24', untracked: '1x5 0x24' })],
    'Unchecked',
    'GateNotDeciding',
  ],
  [
    'a gate that was removed after tracking was turned on',
    [{}, gate({ up: '1x10 stale', ready: '1x10 stale', untracked: '1x5 0x4 stale' })],
  ],
  ['tracking on and a gate that has just died', [{}, gate({ up: '1x25 0x4', ready: '1x25 stale' })]],
  ['an extender that is seldom slow', [{}, gate({ ...CALLED, quickCalls: '0+95x30' })]],
  ['an extender that is often slow', [{}, gate({ ...CALLED, quickCalls: '0+80x30' })], 'GateExtenderFailing'],
  [
    'an extender that fails',
    [{}, gate({ ...CALLED, passed: '0+50x30', failed: '0+50x30' })],
    'GateExtenderFailing',
  ],
];

// Each case has the free space of some segments, in steps of 4 minutes for three days, and the segments that are filling up.
const FORECASTS = [
  ['a steady use', { a: '2000-1x1080', b: '9000-1x1080', c: '500x1080' }, ['a']],
  ['a segment that is full already', { a: '500-1x500 0x579' }, []],
  ['a new segment that gets its first volumes', { a: '_x980 2000-10x100' }, []],
  ['one volume that takes a fifth', { a: '1000x540 800x539' }, []],
  ['a steady use without --metrics-per-segment', { '': '2000-1x1080' }, ['']],
];

/** The scrape configuration that the Prometheus Operator makes of a PodMonitor, for the fields that ours uses. */
function scrapeConfigOf({ metadata: { namespace, name }, spec }, targets) {
  const [{ port, path, relabelings = [] }] = spec.podMetricsEndpoints;
  const keep = (label, regex) => ({
    action: 'keep',
    source_labels: [`__meta_kubernetes_pod_${label}`],
    regex,
  });
  return {
    job_name: `${namespace}/${name}`,
    metrics_path: path,
    static_configs: targets,
    relabel_configs: [
      ...Object.entries(spec.selector.matchLabels ?? {}).map(([key, value]) => keep(labelOf(key), value)),
      keep('container_port_name', port),
      { source_labels: ['__meta_kubernetes_namespace'], target_label: 'namespace' },
      { source_labels: ['__meta_kubernetes_pod_name'], target_label: 'pod' },
      ...relabelings.map(({ sourceLabels, targetLabel, regex }) => ({
        source_labels: sourceLabels,
        target_label: targetLabel,
        regex,
      })),
    ],
  };
}

/** What Kubernetes' service discovery, which Debian's Prometheus lacks, would find of a pod: a target for each port. */
async function discover(world, name, { spec: { template } }, controller, sidecar) {
  const { host } = new URL((await sidecar.fetch('/healthz')).url);
  const [controller_kind, controller_name] = controller.split('/');
  const labels = Object.entries(template.metadata.labels).map(([key, value]) => [labelOf(key), value]);
  return template.spec.containers
    .flatMap(({ ports = [] }) => ports)
    .map(({ name: container_port_name }) => {
      const traits = [
        ...Object.entries({ name, controller_kind, controller_name, container_port_name }),
        ...labels,
      ];
      const meta = Object.fromEntries(traits.map(([key, value]) => [`__meta_kubernetes_pod_${key}`, value]));
      return {
        targets: [host],
        labels: { ...meta, __meta_kubernetes_namespace: world.namespace, instance: container_port_name },
      };
    });
}

const labelOf = (key) => `label_${key.replace(/\W/g, '_')}`;

describe('monitoring', () => {
  before(function () {
    if (['prometheus', 'promtool'].every((command) => !spawnSync(command, ['--version']).error)) return;
    assert.ok(!process.env.CI, 'prometheus and promtool must be on the PATH when CI is set');
    console.log('    Skipped: prometheus and promtool are not on the PATH.');
    this.skip();
  });

  scenario('has alerts that each fire for their own cause, and are quiet otherwise', (world) => {
    const namesOf = (alerts) => alerts.map((alert) => `CSICapacity${alert}`);
    assert.deepEqual(
      new Set(namesOf([...CASES.flatMap(([, , ...alerts]) => alerts), 'FillingUp'])),
      new Set(ALERTS),
    );
    const tests = CASES.map(([name, sidecars, ...alerts]) => ({
      name,
      interval: '1m',
      input_series: [
        ...sidecars.flatMap(
          (changes, index) =>
            changes.series ??
            (changes.gate
              ? gateSeriesOf(`pod-${index}`, changes.gate)
              : seriesOf('ours', `pod-${index}`, changes)),
        ),
        ...(sidecars.length > 0 ? seriesOf('other', 'other-0') : []),
      ],
      promql_expr_test: [
        {
          expr: 'group by (alertname) (ALERTS{alertstate="firing"})',
          eval_time: '30m',
          exp_samples: namesOf(alerts).map((alert) => ({ labels: `{alertname="${alert}"}`, value: 1 })),
        },
      ],
    }));
    const rules = world.writeFile('rules.json', JSON.stringify(RULES));
    promtool(['check', 'rules', rules]);
    promtool([
      'test',
      'rules',
      world.writeFile('tests.json', JSON.stringify({ rule_files: ['rules.json'], tests })),
    ]);
  });

  scenario('has an alert for each segment that will be full in some days', (world) => {
    const tests = FORECASTS.map(([name, bySegment, filling]) => ({
      name,
      interval: '4m',
      input_series: Object.entries(bySegment).map(([segment, values]) => ({
        series: `csi_capacity_published_${segment ? 'segment' : 'smallest'}_bytes{storage_class="fast",segment="${segment}"}`,
        values,
      })),
      promql_expr_test: [
        {
          expr: 'count by (segment) (ALERTS{alertname="CSICapacityFillingUp",alertstate="firing"})',
          eval_time: '3d',
          exp_samples: filling.map((segment) => ({
            labels: segment ? `{segment="${segment}"}` : '{}',
            value: 1,
          })),
        },
      ],
    }));
    world.writeFile(
      'rules.json',
      JSON.stringify({ groups: RULES.groups.filter(({ interval }) => interval) }),
    );
    const file = JSON.stringify({ rule_files: ['rules.json'], evaluation_interval: '4m', tests });
    promtool(['test', 'rules', world.writeFile('tests.json', file)]);
  });

  scenario(
    'finds the pods of inject and of kustomize, and gives every rule and panel its data',
    async (world) => {
      const { objects } = await kustomize(world, {
        resources: ['manifests/overlays/monitoring', 'manifests/overlays/deployment'],
      });
      const monitors = objects.filter(({ kind }) => kind === 'PodMonitor');
      const [kustomized, dashboard] = ['Deployment', 'ConfigMap'].map((kind) =>
        objects.find((object) => object.kind === kind),
      );
      const { workload: injected } = await injectDriver({ driver: { ports: [{ name: 'metrics' }] } });

      await world.addNodes('a', 'b');
      await world.addClass('fast');
      await world.client.patch('StorageClass', world.name('fast'), {
        metadata: { annotations: { 'csi-capacity/headroom': '97Gi' } },
      });
      world.driver.answer = () => 100n * GI;
      const targets = [];
      const copies = {};
      for (const node of ['a', 'b']) {
        copies[node] = world.startLocal(node, ['--metrics-per-segment']);
        await eventually(async () => (await world.table())[`fast/${node}`] === '3Gi');
        promtool(['check', 'metrics'], await (await copies[node].fetch('/metrics')).text());
        targets.push(
          ...(await discover(world, `copy-${node}`, injected, 'DaemonSet/node-plugin', copies[node])),
        );
      }
      // A second driver, whose socket does not exist.
      const waiting = world.start([`--csi-address=${world.folder}/absent.sock`]);
      targets.push(
        ...(await discover(world, 'waiting', kustomized, 'ReplicaSet/second-driver-5d9c7b8f4', waiting)),
      );

      // A gate that has no webhook configuration, and so is not ready.
      const addresses = ['--listen=127.0.0.1:0', '--http-endpoint=127.0.0.1:0'];
      const unready = world.launch(['gate', `--kubeconfig=${world.kubeconfig}`, ...addresses]);
      promtool(['check', 'metrics'], await (await unready.fetch('/metrics')).text());
      const gateDeployment = (await gateManifests(world, 1)).find(({ kind }) => kind === 'Deployment');
      targets.push(...(await discover(world, 'gate', gateDeployment, 'ReplicaSet/gate-5d9c7b8f4', unready)));

      const groups = RULES.groups.map(({ name, rules }) => ({ name, rules }));
      const config = {
        global: { scrape_interval: '250ms', evaluation_interval: '250ms' },
        rule_files: [world.writeFile('rules.json', JSON.stringify({ groups }))],
        scrape_configs: monitors.map((monitor) => scrapeConfigOf(monitor, targets)),
      };
      const address = `127.0.0.1:${await freePort()}`;
      const flags = [
        `--config.file=${world.writeFile('prometheus.json', JSON.stringify(config))}`,
        `--storage.tsdb.path=${world.folder}/data`,
      ];
      world.programs.push(new Program(['prometheus', ...flags, `--web.listen-address=${address}`]));
      const ask = async (query) => {
        const answer = await (
          await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)
        ).json();
        return answer.data.result.map(({ metric }) => metric);
      };
      const expectSeries = (query, describeOne, expected) =>
        eventually(async () => assert.deepEqual((await ask(query)).map(describeOne).sort(), expected));

      await expectSeries('up == 1', ({ workload = '', pod }) => `${workload}/${pod}`, [
        '/gate',
        'node-plugin/copy-a',
        'node-plugin/copy-b',
        'second-driver/waiting',
      ]);
      const { panels } = JSON.parse(dashboard.data['csi-capacity.json']);
      // An alert's metrics must exist too, or it would be quiet for ever.
      const alertMetrics = JSON.stringify(RULES).match(/(?<![\w:])(csi_capacity|csistoragecapacities)_\w+/g);
      for (const expr of [
        ...panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr)),
        ...alertMetrics,
      ]) {
        const query = expr.replaceAll('$namespace', world.namespace).replaceAll('$__rate_interval', '1m');
        await eventually(async () => assert.ok((await ask(query)).length > 0, query));
      }

      // The alerts are pending here. The test above shows that they go on to fire.
      await copies.b.stop('SIGKILL');
      await expectSeries(
        'ALERTS',
        ({ alertname, pod, workload, storage_class }) =>
          `${alertname} ${pod ?? workload ?? storage_class ?? 'cluster'}`,
        [
          'CSICapacityDriverAway waiting',
          'CSICapacityGateNotDeciding cluster',
          `CSICapacityNearlyExhausted ${world.name('fast')}`,
          'CSICapacityNotPublishing second-driver',
          'CSICapacitySidecarDown copy-b',
        ],
      );
    },
  );
});
