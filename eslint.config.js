import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// From the bottom up. A folder imports only from the layers below its own.
const LAYERS = [
  ['basics'],
  ['queue', 'csi', 'yaml'],
  ['kube'],
  ['topology', 'owner'],
  ['storage'],
  ['scheduling'],
  ['capacity'],
  ['telemetry'],
  ['gate', 'inspect', 'inject'],
  ['publisher'],
  ['cli'],
];
// Within `capacity`, a stage imports only from the stages before it.
const STAGES = ['view', 'ask', 'value', 'write'];
// Within `inspect/explain` and `inspect/what-if`, a step imports only from the steps before it.
const STEPS = ['read', 'judge', 'words'];
const USERS_OF_CAPACITY = ['capacity', 'telemetry', 'publisher'];
const ONLY_THE_PUBLISHER = 'Only the publisher and its telemetry import src/capacity. Use src/storage.';

function banImports(folder, banned, own = folder) {
  const ban = (names, message) => ({ regex: `^(\\.\\./)+(${names.join('|')})(/|$)`, message });
  const patterns = [
    ban(
      banned.filter((name) => name !== own),
      'No import runs upward or sideways.',
    ),
    ...(USERS_OF_CAPACITY.includes(own) ? [] : [ban(['capacity'], ONLY_THE_PUBLISHER)]),
  ];
  return { files: [`src/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  LAYERS.flatMap((layer, index) => layer.map((folder) => banImports(folder, LAYERS.slice(index).flat()))),
  STAGES.map((stage, index) =>
    banImports(
      `capacity/${stage}`,
      [...STAGES.slice(index + 1), 'controller.ts', ...LAYERS.slice(6).flat()],
      'capacity',
    ),
  ),
  STEPS.map((step, index) =>
    banImports(
      `inspect/{explain,what-if}/${step}`,
      [
        ...STEPS.slice(index + 1),
        'explain.ts',
        ...LAYERS.slice(LAYERS.findIndex((layer) => layer.includes('inspect'))).flat(),
      ],
      'inspect',
    ),
  ),
  {
    files: ['src/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^\\./capacity/', message: ONLY_THE_PUBLISHER }] },
      ],
    },
  },
  {
    files: ['src/**'],
    ignores: ['src/cli/**'],
    rules: {
      'no-restricted-properties': [
        'error',
        ...['env', 'argv'].map((property) => ({
          object: 'process',
          property,
          message: 'Only src/cli reads this.',
        })),
      ],
    },
  },
);
