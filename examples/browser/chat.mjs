import { Node } from "./alknet.mjs"; // With a bundler, "alknet/browser".

const [name, log, prompt, send, stop] = ["name", "log", "prompt", "send", "stop"].map((id) =>
  document.getElementById(id),
);
const server = new URLSearchParams(location.search).get("server");
const node = new Node().operation("user/name", () => name.value);
let peer;

const say = (className, textContent) =>
  log.appendChild(Object.assign(document.createElement("p"), { className, textContent }));

async function ask(text) {
  const controller = new AbortController();
  const abort = () => controller.abort();
  say("prompt", text);
  const answer = say("answer", "");
  stop.addEventListener("click", abort);
  [send.disabled, stop.disabled] = [true, false];
  try {
    if (!peer?.connected) peer = await node.connect(server);
    for await (const token of peer.subscribe("chat/tokens", text, { signal: controller.signal })) {
      answer.append(token);
      answer.scrollIntoView();
    }
  } catch (error) {
    answer.dataset.end = error.code === "ABORTED" ? "(stopped)" : `(${error.message})`;
  }
  stop.removeEventListener("click", abort);
  [send.disabled, stop.disabled] = [false, true];
}

document.querySelector("form").addEventListener("submit", (event) => {
  event.preventDefault();
  void ask(prompt.value);
  prompt.value = "";
});
send.disabled = false;
