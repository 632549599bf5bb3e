import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { kustomize } from '../support/kubectl.js';
import { freePort } from '../support/net.js';
import { Program, ROOT } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const RULES = load(readFileSync(join(ROOT, 'manifests/overlays/monitoring/alerts.yaml'), 'utf8')).spec;
const ALERTS = RULES.groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));

function promtool(args, input) {
  const { status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  assert.equal(status, 0, stdout + stderr);
}

// Half an hour of a leader and a standby in good health. A case replaces some of these values.
const HEALTHY = {
  'csi_capacity_build_info{pod="a"}': '1x30',
  'csi_capacity_driver_connected{pod="b"}': '1x30',
  'csi_capacity_leader{pod="a"}': '1x30',
  'csi_capacity_leader{pod="b"}': '0x30',
  'csistoragecapacities_desired_goal{pod="a"}': '4x30',
  'csistoragecapacities_desired_current{pod="a"}': '4x30',
  'csistoragecapacities_desired_goal{pod="b"}': '4x30',
  'csistoragecapacities_desired_current{pod="b"}': '4x30',
  'csi_capacity_oldest_reading_age_seconds{pod="a",storage_class="fast"}': '60x30',
  'csi_capacity_largest_bytes{pod="a",storage_class="fast"}': '20000000000x30',
};
const CASES = [
  ['good health', {}],
  [
    'a reading that ages',
    { 'csi_capacity_oldest_reading_age_seconds{pod="a",storage_class="fast"}': '0+60x30' },
    'CSICapacityStale',
  ],
  [
    'an object that stays missing',
    { 'csistoragecapacities_desired_current{pod="a"}': '3x30' },
    'CSICapacityObjectsMissing',
  ],
  [
    'an object that has only just gone missing',
    { 'csistoragecapacities_desired_current{pod="a"}': '4x25 3x4' },
  ],
  ["a standby's view that is behind", { 'csistoragecapacities_desired_current{pod="b"}': '3x30' }],
  [
    'little room',
    { 'csi_capacity_largest_bytes{pod="a",storage_class="fast"}': '5000000000x30' },
    'CSICapacityNearlyExhausted',
  ],
  ['no leader', { 'csi_capacity_leader{pod="a"}': '0x30' }, 'CSICapacityNotPublishing'],
  ['a driver that is away', { 'csi_capacity_driver_connected{pod="b"}': '0x30' }, 'CSICapacityDriverAway'],
  ['no scrape', { 'csi_capacity_build_info{pod="a"}': '1x5' }, 'CSICapacityAbsent'],
];

describe('monitoring', () => {
  before(function () {
    if (['prometheus', 'promtool'].every((command) => !spawnSync(command, ['--version']).error)) return;
    assert.ok(!process.env.CI, 'prometheus and promtool must be on the PATH when CI is set');
    console.log('    Skipped: prometheus and promtool are not on the PATH.');
    this.skip();
  });

  scenario('has alerts that each fire for their own cause, and are quiet otherwise', (world) => {
    assert.deepEqual(
      CASES.flatMap(([, , alert]) => alert ?? []),
      ALERTS,
    );
    const tests = CASES.map(([name, change, alert]) => ({
      name,
      interval: '1m',
      input_series: Object.entries({ ...HEALTHY, ...change }).map(([series, values]) => ({ series, values })),
      promql_expr_test: [
        {
          expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
          eval_time: '30m',
          exp_samples: alert ? [{ labels: `{alertname="${alert}"}`, value: 1 }] : [],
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

  scenario(
    'has a PodMonitor that fits the pod, and a dashboard whose every query finds data in a real Prometheus',
    async (world) => {
      const { objects } = await kustomize(world, {
        resources: ['manifests/overlays/monitoring', 'manifests/overlays/deployment'],
      });
      const [monitor, deployment, dashboard] = ['PodMonitor', 'Deployment', 'ConfigMap'].map((kind) =>
        objects.find((object) => object.kind === kind),
      );
      const { metadata, spec } = deployment.spec.template;
      const [{ port: portName, path }] = monitor.spec.podMetricsEndpoints;
      assert.deepEqual(metadata.labels, { ...metadata.labels, ...monitor.spec.selector.matchLabels });
      assert.ok(spec.containers.some(({ ports }) => ports?.[0].name === portName));

      const sidecar = await world.publish(['a'], ['--metrics-per-segment']);
      const response = await sidecar.fetch(path);
      promtool(['check', 'metrics'], await response.text());

      const target = { targets: [new URL(response.url).host], labels: { namespace: world.namespace } };
      const config = {
        global: { scrape_interval: '250ms' },
        scrape_configs: [{ job_name: 'csi-capacity', metrics_path: path, static_configs: [target] }],
      };
      const address = `127.0.0.1:${await freePort()}`;
      const flags = [
        `--config.file=${world.writeFile('prometheus.json', JSON.stringify(config))}`,
        `--storage.tsdb.path=${world.folder}/data`,
      ];
      world.programs.push(new Program(['prometheus', ...flags, `--web.listen-address=${address}`]));

      const { panels } = JSON.parse(dashboard.data['csi-capacity.json']);
      // An alert's metrics must exist too, or it would be quiet for ever.
      const alertMetrics = JSON.stringify(RULES).match(/\b(csi_capacity|csistoragecapacities)_\w+/g);
      for (const expr of [
        ...panels.flatMap(({ targets }) => targets.map(({ expr }) => expr)),
        ...alertMetrics,
      ]) {
        const query = expr.replaceAll('$namespace', world.namespace).replaceAll('$__rate_interval', '1m');
        await eventually(async () => {
          const answer = await (
            await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)
          ).json();
          assert.ok(answer.data?.result.length > 0, `${query}: ${JSON.stringify(answer)}`);
        });
      }
    },
  );
});
