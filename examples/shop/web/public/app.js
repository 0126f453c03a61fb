// The page handles no token: the browser sends the login's cookie by itself.

const STATUSES = { PLACED: 'Placed', ON_ITS_WAY: 'On its way', DELIVERED: 'Delivered' }
const money = new Intl.NumberFormat('en', { style: 'currency', currency: 'EUR' })
const day = new Intl.DateTimeFormat('en', { dateStyle: 'medium' })
const byId = (id) => document.getElementById(id)

async function call(path, init) {
  const response = await fetch(path, init)
  // The login has ended, and the reply has removed its cookie.
  if (response.status === 401) location.reload()
  const body = await response.json()
  if (!response.ok) throw new Error(body.detail)
  return body
}

function notify(message) {
  Object.assign(byId('notice'), { textContent: message ?? '', hidden: !message })
}

const notifyOf = (error) => notify(error.message)

/** A copy of a template, with a text for each selector. */
function row(template, texts) {
  const copy = byId(template).content.cloneNode(true)
  for (const [selector, text] of Object.entries(texts)) copy.querySelector(selector).textContent = text
  return copy
}

function orderRow({ id, status, placedAt, total, items }) {
  const order = row('order', {
    strong: items.map(({ quantity, product }) => `${quantity} × ${product?.name ?? 'a product'}`).join(', '),
    small: `Order ${id} · ${day.format(new Date(placedAt))}`,
    '.status': STATUSES[status],
    '.price': money.format(total / 100),
  })
  order.querySelector('.status').classList.toggle('delivered', status === 'DELIVERED')
  return order
}

function productRow({ id, name, price }, canOrder) {
  const product = row('product', { strong: name, '.price': money.format(price / 100) })
  const button = product.querySelector('button')
  Object.assign(button, { disabled: !canOrder, ariaLabel: `Order ${name}` })
  button.addEventListener('click', () => placeOrder(id).catch(notifyOf))
  return product
}

async function showOrders() {
  const { orders, _errors } = await call('/web/dashboard')
  byId('orders').replaceChildren(...(orders ?? []).map(orderRow))
  notify(_errors && 'Some of the shop does not answer just now.')
}

async function placeOrder(productId) {
  const body = JSON.stringify({ items: [{ productId }] })
  await call('/web/orders', { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  await showOrders()
}

function watchOrders() {
  const query = new URLSearchParams({ query: 'subscription { orderUpdated { id } }' })
  new EventSource(`/graphql?${query}`).addEventListener('next', () => showOrders().catch(notifyOf))
}

async function start() {
  const session = await fetch('/auth/session')
  byId(session.ok ? 'account' : 'welcome').hidden = false
  if (session.ok) {
    byId('name').textContent = (await session.json()).claims.name
    watchOrders()
    showOrders().catch(notifyOf)
  }
  const { products } = await call('/web/products')
  byId('products').replaceChildren(...products.items.map((product) => productRow(product, session.ok)))
}

start().catch(notifyOf)
