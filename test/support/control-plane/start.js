// A real etcd and kube-apiserver on loopback and, if wanted, the scheduler and the garbage collector.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { cpSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, directKubeconfig } from '../client.js';
import { CUSTOM_KINDS, KINDS } from '../kinds.js';
import { createCertificate, freePort } from '../net.js';
import { Program } from '../program.js';
import { eventually } from '../wait.js';
import { binary } from './binaries.js';

const AUDIT_POLICY = {
  apiVersion: 'audit.k8s.io/v1',
  kind: 'Policy',
  omitStages: ['RequestReceived'],
  rules: [{ level: 'Metadata', userGroups: ['system:serviceaccounts'] }],
};

/**
 * `access` has server, ca, token, kubeconfig, and auditLog with the requests of service accounts.
 * `controllers` may also be 'all', which a real node needs. With `scheduler: false`, a test starts its own, and
 * `access.schedulerToken` is that of the user system:kube-scheduler.
 * @param {{ controllers?: boolean | 'all', scheduler?: boolean, apiServerFlags?: object, controllerFlags?: object, securePort?: number, certificate?: object }} options
 */
export async function startControlPlane({
  controllers = true,
  scheduler = true,
  apiServerFlags,
  controllerFlags,
  securePort,
  certificate,
} = {}) {
  const names = [
    'etcd',
    'kube-apiserver',
    ...(controllers ? ['kube-scheduler', 'kube-controller-manager', 'kubectl'] : []),
  ];
  const binaries = Object.fromEntries(names.map((name) => [name, binary(name)]));
  const folder = mkdtempSync(join(tmpdir(), 'csi-capacity-cluster-'));
  const write = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));
  /** @type {Record<'etcd' | 'kube-apiserver', Program>} */
  const programs = {};
  const launch = (name, flags) => {
    const log = openSync(join(folder, `${name}.log`), 'a');
    const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
    programs[name] = new Program([binaries[name], ...args], { stdio: ['ignore', log, log] });
  };

  const [etcd, peer, port] = [await freePort(), await freePort(), securePort ?? (await freePort())];
  const { cert, key } = certificate ?? (await createCertificate('kube-apiserver'));
  const access = {
    server: `https://127.0.0.1:${port}`,
    ca: cert,
    token: randomUUID(),
    schedulerToken: randomUUID(),
    auditLog: join(folder, 'audit.log'),
  };
  access.kubeconfig = write('kubeconfig', JSON.stringify(directKubeconfig(access)));
  const client = new Client(access);
  const signingKey = write(
    'sa.key',
    generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'sec1', format: 'pem' }),
  );

  const startApiServer = async () => {
    launch('kube-apiserver', {
      'etcd-servers': `http://127.0.0.1:${etcd}`,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': port,
      'tls-cert-file': write('tls.crt', cert),
      'tls-private-key-file': write('tls.key', key),
      'endpoint-reconciler-type': 'none',
      'authorization-mode': 'RBAC',
      'allow-privileged': true,
      'token-auth-file': write(
        'tokens.csv',
        `${access.token},admin,admin,system:masters\n${access.schedulerToken},system:kube-scheduler,scheduler\n`,
      ),
      'service-account-key-file': signingKey,
      'service-account-signing-key-file': signingKey,
      'service-account-issuer': access.server,
      'service-cluster-ip-range': '10.96.0.0/24',
      'disable-admission-plugins': 'ServiceAccount,TaintNodesByCondition,StorageObjectInUseProtection',
      'audit-policy-file': write('audit.json', JSON.stringify(AUDIT_POLICY)),
      'audit-log-path': access.auditLog,
      ...apiServerFlags,
    });
    await eventually(() => client.request('GET', '/readyz'), { everyMs: 100, patienceMs: 120_000 }).catch(
      (error) => {
        throw new Error(
          `kube-apiserver did not start: ${error.message}\n${readFileSync(join(folder, 'kube-apiserver.log'), 'utf8').slice(-2000)}`,
        );
      },
    );
  };
  const stop = async () => {
    client.close();
    await Promise.all(Object.values(programs).map((program) => program.stop('SIGKILL')));
    rmSync(folder, { recursive: true, force: true });
  };

  const startEtcd = (data) =>
    launch('etcd', {
      'data-dir': join(folder, data),
      'listen-client-urls': `http://127.0.0.1:${etcd}`,
      'advertise-client-urls': `http://127.0.0.1:${etcd}`,
      'listen-peer-urls': `http://127.0.0.1:${peer}`,
      'initial-advertise-peer-urls': `http://127.0.0.1:${peer}`,
      'initial-cluster': `default=http://127.0.0.1:${peer}`,
      'quota-backend-bytes': 8 * 2 ** 30,
      'unsafe-no-fsync': true,
    });
  /** Copies etcd's data. Returns what restarts etcd and the API server on that copy. */
  const backUp = () => {
    const copy = `etcd-${randomUUID()}`;
    programs.etcd.child.kill('SIGSTOP');
    cpSync(join(folder, 'etcd'), join(folder, copy), { recursive: true });
    programs.etcd.child.kill('SIGCONT');
    return async () => {
      await Promise.all([programs['kube-apiserver'].stop('SIGKILL'), programs.etcd.stop('SIGKILL')]);
      startEtcd(copy);
      await startApiServer();
    };
  };

  startEtcd('etcd');
  try {
    await startApiServer();
    for (const kind of CUSTOM_KINDS) await define(client, kind);
  } catch (error) {
    await stop();
    throw error;
  }
  if (controllers) {
    const common = { kubeconfig: access.kubeconfig, 'leader-elect': false, 'secure-port': 0 };
    // The gate tells kube-scheduler from other senders by its user name.
    const asScheduler = JSON.stringify(directKubeconfig({ ...access, token: access.schedulerToken }));
    if (scheduler) launch('kube-scheduler', { ...common, kubeconfig: write('scheduler.json', asScheduler) });
    const chosen =
      controllers === 'all'
        ? { 'root-ca-file': join(folder, 'tls.crt'), 'service-account-private-key-file': signingKey }
        : { controllers: 'garbagecollector,persistentvolume-binder,ephemeral-volume' };
    launch('kube-controller-manager', { ...common, ...chosen, ...controllerFlags });
  }
  return {
    access,
    programs,
    stop,
    backUp,
    startApiServer,
    killApiServer: () => programs['kube-apiserver'].stop('SIGKILL'),
  };
}

async function define(client, kind) {
  const { apiVersion, plural } = KINDS[kind];
  const [group, version] = apiVersion.split('/');
  const schema = { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } };
  await client.request('POST', '/apis/apiextensions.k8s.io/v1/customresourcedefinitions', {
    metadata: {
      name: `${plural}.${group}`,
      annotations: { 'api-approved.kubernetes.io': 'unapproved, for tests' },
    },
    spec: {
      group,
      scope: 'Cluster',
      names: { kind, plural },
      versions: [{ name: version, served: true, storage: true, schema }],
    },
  });
  await eventually(() => client.list(kind));
}
