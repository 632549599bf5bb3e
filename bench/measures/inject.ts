// The time and memory that inject takes at its size limit, for one driver among many objects that stay as they are.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { dump } from 'js-yaml';
import type { Options } from '../options.ts';
import type { Contest, Run } from '../report/results.ts';
import { runCommand } from './steps/command.ts';
import { takeTurns, type Turn } from './steps/turns.ts';

/** How objects are put into one file. */
interface Format {
  head: string;
  item: (object: object) => string;
  separator: string;
  tail: string;
}

const yaml = (value: unknown): string => dump(value, { noRefs: true });
const STREAM: Format = { head: '', item: yaml, separator: '---\n', tail: '' };
const LIST: Format = {
  head: 'items:\n',
  item: (object) => yaml([object]),
  separator: '',
  tail: 'kind: List\n',
};
const JSON_LIST: Format = {
  head: '{"items":[',
  item: (object) => JSON.stringify(object),
  separator: ',',
  tail: '],"kind":"List"}',
};

// Each copy of an object gets a number of the same length in this place.
const NUMBER = 'nnnnnnn';
const metadata = { name: `other-${NUMBER}`, namespace: 'storage' };
const CONFIG_MAP = { apiVersion: 'v1', kind: 'ConfigMap', metadata, data: { key: 'value' } };
const DEPLOYMENT = deployment(metadata.name, '--v=2');
// One character outside Latin-1 doubles the memory of the whole text.
const DASHBOARD = {
  ...CONFIG_MAP,
  data: { 'dashboard.json': '{ "title": "Free space → PVCs" }\n'.repeat(3000) },
};

const SHAPES: Record<string, [Format, object]> = {
  'small documents': [STREAM, CONFIG_MAP],
  'large documents': [STREAM, DASHBOARD],
  workloads: [STREAM, DEPLOYMENT],
  'YAML List': [LIST, CONFIG_MAP],
  'JSON List': [JSON_LIST, CONFIG_MAP],
};

export async function inject(options: Options): Promise<Contest> {
  const { pace, runs } = options;
  const folder = mkdtempSync(join(tmpdir(), 'csi-capacity-'));
  const input = join(folder, 'input');

  async function measure(format: Format, other: object): Promise<Run> {
    writeFileSync(input, fill(format, other, pace.manifestMiB * 2 ** 20));
    const { status, stdout, stderr, cost } = await runCommand(options, ['inject', '--image=sidecar', input]);
    assert.ok(
      status === 0 && stdout.includes('--enable-capacity=false'),
      `inject ended with ${status}: ${stderr}`,
    );
    return { inputMiB: pace.manifestMiB, ...cost };
  }
  try {
    const turns = Object.entries(SHAPES).map(([name, shape]): Turn => [name, () => measure(...shape)]);
    return await takeTurns(runs, turns);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** As many copies of `other` as fit in `bytes`, and then the driver. */
function fill({ head, item, separator, tail }: Format, other: object, bytes: number): string {
  const [copy, end] = [item(other) + separator, item(deployment('controller', '--enable-capacity')) + tail];
  const length = Math.floor((bytes - head.length - end.length) / Buffer.byteLength(copy));
  const numbered = (_: unknown, index: number): string =>
    copy.replaceAll(NUMBER, String(index).padStart(NUMBER.length, '0'));
  return head + Array.from({ length }, numbered).join('') + end;
}

function deployment(name: string, flag: string): object {
  const volumeMounts = [{ name: 'socket-dir', mountPath: '/csi' }];
  const containers = [
    { name: 'driver', image: 'driver', volumeMounts },
    {
      name: 'csi-provisioner',
      image: 'csi-provisioner',
      args: ['--csi-address=/csi/csi.sock', flag],
      volumeMounts,
    },
  ];
  const template = {
    metadata: { labels: { app: name } },
    spec: { containers, volumes: [{ name: 'socket-dir', emptyDir: {} }] },
  };
  const spec = { selector: { matchLabels: { app: name } }, template };
  return { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { ...metadata, name }, spec };
}
