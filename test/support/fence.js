import net from 'node:net';
import { mock } from 'node:test';

/**
 * From now on this process connects only to servers that it starts itself, and to the test's database. Any other
 * connection is refused before its name is looked up, so that no made-up URL is ever called.
 */
export function fenceIn() {
  const { TEST_POSTGRES_URL } = process.env;
  const ports = new Set(TEST_POSTGRES_URL ? [Number(new URL(TEST_POSTGRES_URL).port)] : []);
  const { listen } = net.Server.prototype;
  const { connect } = net.Socket.prototype;

  mock.method(net.Server.prototype, 'listen', function (...args) {
    this.prependOnceListener('listening', () => {
      const { port } = this.address();
      ports.add(port);
      this.once('close', () => ports.delete(port));
    });
    return listen.apply(this, args);
  });
  mock.method(net.Socket.prototype, 'connect', function (...args) {
    const [first, second] = args.flat();
    const { host, port, path } = typeof first === 'object' ? first : { port: first, host: second };
    if (!path && ['localhost', '127.0.0.1'].includes(host) && ports.has(Number(port))) return connect.apply(this, args);
    this.connecting = true;
    setImmediate(() => this.destroy(Object.assign(new Error('outside the fence'), { code: 'ECONNREFUSED' })));
    return this;
  });
}
