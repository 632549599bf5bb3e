// Copies the gate's admission policies into the chart, whose template fills in their two settings.
// Run it with: node --import tsx scripts/chart-policies.js
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { dump } from 'js-yaml';
import { format, resolveConfig } from 'prettier';
import { admissionPolicies } from '../src/gate/admission-policies.ts';

const filepath = join(import.meta.dirname, '../charts/csi-capacity-gate/files/admission-policies.yaml');
const specs = admissionPolicies({ writesCaBundle: true, placeholderImage: 'csi-capacity' }, {})
  .filter(({ kind }) => kind === 'ValidatingAdmissionPolicy')
  .map(({ metadata, spec }) => [metadata.name, spec]);
const text = `# scripts/chart-policies.js writes this file.\n${dump(Object.fromEntries(specs), { flowLevel: 5, lineWidth: -1 })}`;
writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }));
