// Builds the images with no registry: a stand-in for the base, and the Dockerfile's final stage on it.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { node24 } from '../support/node-24.js';
import { BUNDLE, ROOT } from '../support/program.js';
import { pathOf } from './needs.js';

/** It has Node.js where the real base has it, and busybox to serve as the sandbox. */
export const BASE = 'localhost/base:test';
export const SIDECAR = 'localhost/csi-capacity:test';

/** Returns the paths of their archives. */
export function buildImages(folder) {
  const storage = [
    '--root',
    join(folder, 'images'),
    '--runroot',
    join(folder, 'run'),
    '--storage-driver=vfs',
  ];
  // An unpacked buildah finds no policy in /etc. These images are made here, and have no signature.
  const policy = join(folder, 'policy.json');
  writeFileSync(policy, JSON.stringify({ default: [{ type: 'insecureAcceptAnything' }] }));
  const buildah = (command, ...args) =>
    execFileSync('buildah', [...storage, command, `--signature-policy=${policy}`, ...args], {
      env: { ...process.env, BUILDAH_ISOLATION: 'chroot' },
      stdio: 'pipe',
    });

  const base = join(folder, 'base');
  // Node.js 24's cpSync takes a link to a file for a folder, and most libraries are such links.
  const put = (from, to) => cpSync(realpathSync(from), join(base, 'root', to));
  for (const [program, path] of [
    [node24(), '/nodejs/bin/node'],
    [pathOf('busybox'), '/busybox'],
  ]) {
    put(program, path);
    const { stdout } = spawnSync('ldd', [program], { encoding: 'utf8' });
    // A library that is found relative to the program moves with it.
    for (const library of stdout.match(/\/\S+/g) ?? [])
      put(library, library.replace(`${dirname(program)}/../`, `${dirname(path)}/../`));
  }
  writeFileSync(
    join(base, 'Dockerfile'),
    'FROM scratch\nCOPY root /\nENTRYPOINT ["/busybox", "sleep", "1000000"]\n',
  );
  buildah('build', '--tag', BASE, base);

  // The build stage needs the npm registry, and `test:package` runs its steps. Here its result is given.
  const stage = join(folder, 'stage');
  mkdirSync(stage);
  cpSync(BUNDLE, join(stage, 'src/dist/csi-capacity.cjs'));
  const bases = ['BUILD_BASE', 'BASE'].map((name) => `--build-arg=${name}=${BASE}`);
  buildah('build', '--pull-never', ...bases, `--build-context=build=${stage}`, '--tag', SIDECAR, ROOT);

  return [BASE, SIDECAR].map((image, index) => {
    const archive = join(folder, `image-${index}.tar`);
    buildah('push', image, `docker-archive:${archive}:${image}`);
    return archive;
  });
}
