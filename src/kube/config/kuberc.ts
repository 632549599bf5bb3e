// Applies the user's kubectl policy for exec plugins, from the kuberc file, to the subcommands.
import { accessSync, constants } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import type { Variables } from './config.ts';
import { ConfigFields } from './fields.ts';
import { readConfigFile } from './files.ts';

export function checkPluginPolicy(command: string, env: Variables): void {
  const preference = findPreference(env);
  const policy = preference?.text('credentialPluginPolicy');
  if (!preference || !policy || policy === 'AllowAll') return;

  const isListed = preference
    .sections('credentialPluginAllowlist')
    .some((entry) => locate(entry.text('command') || entry.text('name'), env) === locate(command, env));
  if (policy !== 'Allowlist' || !isListed)
    throw preference.wrong('credentialPluginPolicy', `does not allow the exec plugin ${command}`);
}

function findPreference({ KUBERC, KUBECTL_KUBERC, HOME, USERPROFILE }: Variables): ConfigFields | undefined {
  if (KUBERC === 'off' || KUBECTL_KUBERC?.toLowerCase() === 'false') return undefined;
  if (KUBERC) return readPreference(KUBERC);
  const home = HOME ?? USERPROFILE;
  try {
    return home ? readPreference(join(home, '.kube', 'kuberc')) : undefined;
  } catch {
    // Like kubectl, this ignores a missing or broken kuberc unless the user has named the file.
    return undefined;
  }
}

function readPreference(path: string): ConfigFields | undefined {
  return readConfigFile('kuberc', path)
    .split(/^---/m)
    .map((text) => ConfigFields.parse(text, `kuberc ${path}`))
    .find((document) => document.text('kind') === 'Preference');
}

function locate(command: string, { PATH = '' }: Variables): string {
  if (basename(command) !== command) return command;
  const candidates = PATH.split(delimiter).map((folder) => join(folder, command));
  return candidates.find(isExecutable) ?? command;
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
