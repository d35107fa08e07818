// Operators' actions. A button's data-act names the action, and data-sent holds its fixed fields.
const dialog = document.getElementById("acting");
const form = dialog.querySelector("form");
const signOut = document.getElementById("sign-out");
const problem = document.getElementById("acting-problem");
const PATIENCE_MS = 20000;

const session = () => JSON.parse(sessionStorage.getItem("session"));
let asked = null;

function setSession(value) {
  sessionStorage.setItem("session", JSON.stringify(value));
  signOut.hidden = !value;
  signOut.textContent = value ? `Sign out ${value.name}` : "";
  for (const group of form.querySelectorAll("fieldset")) {
    const wanted = group.dataset.for === "sign-in" ? !value : group.dataset.for === asked?.act;
    group.hidden = group.disabled = !wanted;
  }
}

async function post(what, fields) {
  const response = await fetch(new URL(`parts/operator/${what}`, location.origin + location.pathname), {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-Ringwatch-Session": session()?.token ?? "" },
    body: JSON.stringify(fields),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("the server did not answer: look at the log of actions before you try again");
  });
  const answer = await response.json().catch(() => ({ error: `the server answered ${response.status}` }));
  if (response.status === 403) setSession(null);
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function open(button) {
  asked = { ...button.dataset };
  form.reset();
  problem.hidden = true;
  dialog.querySelector("h2").textContent = form.elements.go.textContent = button.textContent;
  document.getElementById("acting-about").textContent = asked.about;
  document.getElementById("acting-text").textContent = asked.act === "note" ? "Note" : "Reason";
  setSession(session());
  dialog.showModal();
}

export function offerActions(done) {
  setSession(session());
  document.addEventListener("click", ({ target }) => target.dataset?.act && open(target));
  form.elements.cancel.addEventListener("click", () => dialog.close());
  dialog.addEventListener("close", () => dialog.open || form.reset());
  signOut.addEventListener("click", () => post("sign-out", {}).catch(() => {}).then(() => setSession(null)));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const { name, password, ...fields } = Object.fromEntries(new FormData(form));
    form.elements.go.disabled = true;
    try {
      if (!session()) setSession(await post("sign-in", { name, password }));
      await post(asked.act, { ...JSON.parse(asked.sent), ...fields });
      dialog.close();
    } catch (error) {
      problem.textContent = `${error.message[0].toUpperCase()}${error.message.slice(1)}.`;
      problem.hidden = false;
    } finally {
      form.elements.password.value = "";
      form.elements.go.disabled = false;
      done();
    }
  });
}
