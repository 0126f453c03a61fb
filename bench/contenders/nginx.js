import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

/** What it uses is read from `/proc`, so it runs on Linux only. Debian puts it outside a user's PATH. */
export const NGINX = ['nginx', '/usr/sbin/nginx'].find(
  (program) => process.platform === 'linux' && spawnSync(program, ['-v']).status === 0,
)

const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']

/** One process, which is its own worker. It keeps its connections, and like the others spools no body to disk. */
const configFor = (port, backend) => `daemon off;
master_process off;
pid nginx.pid;
events {}
http {
  access_log off;
  keepalive_requests 1000000000;
  client_max_body_size 0;
  ${TEMPORARY.map((kind) => `${kind}_temp_path nginx-${kind};`).join('\n  ')}
  upstream backend {
    server ${backend};
    keepalive 128;
    keepalive_requests 1000000000;
  }
  server {
    listen 127.0.0.1:${port};
    location / {
      proxy_pass http://backend;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      proxy_request_buffering off;
      proxy_max_temp_file_size 0;
    }
  }
}
`

export function setUpNginx({ restUrl, folder }) {
  function commandFor(port) {
    const path = join(folder, 'nginx.conf')
    writeFileSync(path, configFor(port, new URL(restUrl).host))
    return [NGINX, '-p', folder, '-c', path, '-e', 'stderr']
  }
  return { commandFor, warmUpSeconds: 1 }
}
