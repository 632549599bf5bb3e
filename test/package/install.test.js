// Each way to build the program from its source must give one that publishes. The npm registry is needed.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ROOT, run } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { shell } from '../support/shell.js';

/** The files of the working tree that git would take, with nothing built or installed. */
function freshClone(world) {
  const clone = join(world.folder, 'clone');
  for (const file of shell(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split(
    '\0',
  )) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(clone, file));
  }
  return clone;
}

describe('the program publishes when it is', () => {
  scenario('installed from a git URL', async (world) => {
    const clone = freshClone(world);
    const git = (...args) =>
      shell(clone, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args);
    git('init');
    git('add', '.');
    git('commit', '-m', 'All files');
    const prefix = join(world.folder, 'empty');
    mkdirSync(prefix);
    shell(prefix, 'npm', 'install', '--prefix', prefix, '--prefer-offline', `git+file://${clone}`);
    const bin = (name) => join(prefix, 'node_modules/.bin', name);
    await world.publish(['a'], [], { command: [bin('csi-capacity')] });
    const { stdout } = await run([bin('kubectl-csi_capacity'), 'status', '--kubeconfig', world.kubeconfig]);
    assert.match(stdout, /node=a +1 +10Gi/);
  });

  scenario(
    'built from the files that the Dockerfile copies, and run alone in an empty folder',
    async (world) => {
      const [stage, image] = ['stage', 'image'].map((name) => join(world.folder, name));
      let entrypoint;
      for (const line of readFileSync(join(ROOT, 'Dockerfile'), 'utf8').split('\n')) {
        const [instruction, ...words] = line.split(' ');
        if (instruction === 'RUN') shell(stage, ...words);
        if (instruction === 'ENTRYPOINT') entrypoint = JSON.parse(words.join(' '));
        if (instruction !== 'COPY') continue;
        const target = words.pop();
        if (words[0] === '--from=build') cpSync(words[1].replace('/src', stage), join(image, target));
        else
          for (const file of words)
            cpSync(join(ROOT, file), join(stage, target, target.endsWith('/') ? basename(file) : ''), {
              recursive: true,
            });
      }
      await world.publish(['a'], [], {
        command: [process.execPath, ...entrypoint.slice(1, -1), join(image, entrypoint.at(-1))],
        cwd: image,
      });
    },
  );

  scenario('run by `npm run demo` in a fresh clone', (world) => {
    const tables = shell(freshClone(world), 'npm', 'run', 'demo').split('CLASS').slice(1);
    assert.deepEqual(
      tables.map((table) => table.match(/node=/g).length),
      [4, 6, 6, 3, 3],
    );
    assert.match(tables[2], /FULL/);
    assert.match(tables[4], /2Gi +20Gi +90%/);
  });
});
