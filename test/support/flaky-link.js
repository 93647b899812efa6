import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A network between a node and its PostgreSQL, which can fall silent or drop its connections. */
export async function flakyLink(t, databaseUrl) {
  const target = new URL(databaseUrl);
  const sockets = new Set();
  let isSilent = false;
  const server = createServer((near) => {
    const far = connect(target.port, target.hostname);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('data', (bytes) => to.write(bytes)).on('error', () => undefined);
      from.on('close', () => sockets.delete(from) && to.destroy());
      if (isSilent) from.pause();
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const link = {
    url: Object.assign(new URL(target), { port: server.address().port }).href,
    setSilent(value) {
      isSilent = value;
      for (const socket of sockets) socket[value ? 'pause' : 'resume']();
    },
    drop() {
      for (const socket of sockets) socket.destroy();
    },
  };
  t.after(() => server.close() && link.drop());
  return link;
}
