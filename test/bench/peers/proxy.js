// A keep-alive proxy that checks nothing.
import { Agent, request } from 'node:http';
import { listen } from './listen.js';

const { hostname, port, pathname: path } = new URL(process.argv[2]);
const { server, url } = await listen();
const agent = new Agent({ keepAlive: true, timeout: 4000 });

server.on('request', (req, res) => {
  const options = { hostname, port, path, agent, method: req.method, headers: req.headers };
  req.pipe(request(options, (answer) => answer.pipe(res.writeHead(answer.statusCode, answer.headers))));
});
console.log(JSON.stringify({ url }));
