// Checks the fields of a manifest that the simulation reads. An object from the API server is valid, but a file may not be.
import { isRecord } from '../../../basics/text.ts';
import { parseMilliQuantity } from '../../../kube/quantity.ts';
import type { Field } from '../../../yaml/field.ts';

/** In an object, `*` stands for every key, and a key that ends in `!` is required. Other keys are kept as they are. */
export type Shape = keyof typeof SCALARS | readonly [Shape] | { readonly [key: string]: Shape };

const TEXT = { words: 'text; put it in quotes', holds: ({ data }: Field) => typeof data === 'string' };
const SCALARS = {
  text: TEXT,
  /** An empty one counts as absent. */
  name: TEXT,
  flag: { words: 'true or false', holds: ({ boolean }) => boolean !== undefined },
  count: {
    words: 'a whole number, 0 or more',
    holds: ({ number = -1 }) => Number.isInteger(number) && number >= 0,
  },
  share: { words: 'a whole number or a percentage', holds: ({ text = '' }) => /^\d+%?$/.test(text) },
  quantity: {
    words: 'a quantity, such as 10Gi',
    holds: ({ text = '' }) => (parseMilliQuantity(text) ?? -1n) >= 0n,
  },
} satisfies Record<string, { words: string; holds: (field: Field) => boolean }>;

const TEXTS = { '*': 'text' } as const;
const QUANTITIES = { '*': 'quantity' } as const;
const REQUIREMENTS = [{ 'key!': 'text', 'operator!': 'text', values: ['text'] }] as const;
const SELECTOR = { matchLabels: TEXTS, matchExpressions: REQUIREMENTS };
const RESOURCES = { requests: QUANTITIES, limits: QUANTITIES };
const POD_TERM = {
  'topologyKey!': 'text',
  labelSelector: SELECTOR,
  namespaceSelector: SELECTOR,
  namespaces: ['text'],
  matchLabelKeys: ['text'],
  mismatchLabelKeys: ['text'],
} as const;
const POD_AFFINITY = { requiredDuringSchedulingIgnoredDuringExecution: [POD_TERM] } as const;
const CONTAINER = {
  resources: RESOURCES,
  ports: [{ containerPort: 'count', hostPort: 'count', protocol: 'text', hostIP: 'text' }],
  restartPolicyRules: [{}],
} as const;

export const METADATA = {
  name: 'text',
  generateName: 'text',
  namespace: 'text',
  labels: TEXTS,
  annotations: TEXTS,
} as const;

export const CLAIM_SPEC = {
  'resources!': { 'requests!': { 'storage!': 'quantity' } },
  storageClassName: 'text',
  volumeName: 'text',
  accessModes: ['text'],
  selector: SELECTOR,
  dataSource: {},
  dataSourceRef: {},
} as const;

export const POD_SPEC = {
  'containers!': [CONTAINER],
  initContainers: [CONTAINER],
  resources: RESOURCES,
  overhead: QUANTITIES,
  hostNetwork: 'flag',
  nodeName: 'name',
  schedulerName: 'name',
  schedulingGates: [{}],
  nodeSelector: TEXTS,
  tolerations: [{ key: 'text', operator: 'text', value: 'text', effect: 'text' }],
  affinity: {
    nodeAffinity: {
      requiredDuringSchedulingIgnoredDuringExecution: {
        'nodeSelectorTerms!': [{ matchExpressions: REQUIREMENTS, matchFields: REQUIREMENTS }],
      },
    },
    podAffinity: POD_AFFINITY,
    podAntiAffinity: POD_AFFINITY,
  },
  topologySpreadConstraints: [
    { ...POD_TERM, 'maxSkew!': 'count', 'whenUnsatisfiable!': 'text', minDomains: 'count' },
  ],
  volumes: [
    {
      'name!': 'text',
      persistentVolumeClaim: { 'claimName!': 'text' },
      ephemeral: { 'volumeClaimTemplate!': { metadata: METADATA, 'spec!': CLAIM_SPEC } },
    },
  ],
} as const;

export const WORKLOAD_SPEC = {
  'template!': { metadata: METADATA, 'spec!': POD_SPEC },
  replicas: 'count',
  parallelism: 'count',
  completions: 'count',
  suspend: 'flag',
  paused: 'flag',
  ordinals: { start: 'count' },
  strategy: { rollingUpdate: { maxUnavailable: 'share', maxSurge: 'share' } },
  updateStrategy: { rollingUpdate: { partition: 'count', maxSurge: 'share' } },
  volumeClaimTemplates: [{ 'metadata!': { ...METADATA, 'name!': 'text' }, 'spec!': CLAIM_SPEC }],
} as const;

export const CRON_JOB_SPEC = { suspend: 'flag', 'jobTemplate!': { 'spec!': WORKLOAD_SPEC } } as const;

/** Returns a copy as the API server would store it: with no nulls, and with each quantity as text. */
export function checked(field: Field, shape: Shape, path: string): unknown {
  const refuse = (words: string): never => field.refuse(`${path} must be ${words}`);
  if (typeof shape === 'string') {
    if (!SCALARS[shape].holds(field)) refuse(SCALARS[shape].words);
    return shape === 'quantity' ? field.text : field.data;
  }
  if (isList(shape))
    return Array.isArray(field.data)
      ? field.items.map((item, index) => checked(item, shape[0], `${path}[${index}]`))
      : refuse('a list');
  const { data } = field;
  if (!isRecord(data)) return refuse('a mapping');
  for (const key of Object.keys(shape).filter((each) => each.endsWith('!')))
    if (field.get(key.slice(0, -1)).data === undefined)
      field.refuse(`${path}.${key.slice(0, -1)} is missing`);
  const shapes = new Map(Object.entries(shape));
  const entries = Object.entries(data).flatMap(([key, value]): [string, unknown][] => {
    const inner = shapes.get(`${key}!`) ?? shapes.get(key) ?? shapes.get('*');
    const isAbsent = value === null || (value === '' && inner === 'name');
    return isAbsent ? [] : [[key, inner ? checked(field.get(key), inner, `${path}.${key}`) : value]];
  });
  return Object.fromEntries(entries);
}

function isList(shape: Shape): shape is readonly [Shape] {
  return Array.isArray(shape);
}
