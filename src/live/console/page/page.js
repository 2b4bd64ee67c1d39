// What the console and the monitor share. Each defines `show`, which takes the newest state.
// Whatever comes from the run is put in as text, never as markup.

const byId = (/** @type {string} */ id) => document.getElementById(id);

/** @returns {HTMLElement} */
function make(/** @type {string} */ tag, /** @type {string} */ className, /** @type {(Node | string)[]} */ ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

/** Leaves the page alone if nothing has changed, so that a selection or a click is not lost. */
function fill(/** @type {string} */ id, /** @type {HTMLElement[]} */ children) {
  const box = byId(id);
  if (box.innerHTML !== children.map((child) => child.outerHTML).join("")) box.replaceChildren(...children);
}

let socket, heardAt = Date.now(), hasEnded = false;

function send(/** @type {string} */ what, more = {}) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ do: what, ...more }));
}

function showStatus(/** @type {string} */ stage, /** @type {string} */ advice, /** @type {string} */ mood) {
  [byId("stage").textContent, byId("advice").textContent, byId("status").className] = [stage, advice, mood];
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
  socket.onmessage = ({ data }) => ((heardAt = Date.now()), show(JSON.parse(data)));
  socket.onclose = () => hasEnded || setTimeout(connect, 1000);
}

// A page that has stopped hearing must not go on looking well.
setInterval(() => {
  if (hasEnded || Date.now() - heardAt < 3000) return;
  showStatus("No contact", "This page has lost touch with thetaloop, and is trying again. See its terminal.", "bad");
  document.body.classList.add("lost");
}, 500);
