// The alarm's sound. A browser plays it only after a click on the page, and the button says so.
const button = document.getElementById("sound");
let audio = null;

const wanted = () => localStorage.getItem("sound") === "on";
const ready = () => audio?.state === "running";

function show() {
  button.textContent = !wanted() ? "Sound is off" : ready() ? "Sound is on" : "Click to allow sound";
  button.classList.toggle("blocked", wanted() && !ready());
}

function start() {
  audio ??= Object.assign(new AudioContext(), { onstatechange: show });
  return audio.resume();
}

export function sound() {
  if (!wanted() || !ready()) return;
  const tone = new OscillatorNode(audio, { type: "triangle", frequency: 880 });
  tone.frequency.setValueAtTime(660, audio.currentTime + 0.25);
  tone.connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.5);
}

button.addEventListener("click", async () => {
  const on = !button.classList.contains("blocked") ? !wanted() : true;
  localStorage.setItem("sound", on ? "on" : "off");
  if (on) await start();
  sound(); // so that the volume can be tried
  show();
});
if (wanted()) start();
show();
