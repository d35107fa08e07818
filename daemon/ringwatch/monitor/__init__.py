"""From sensors to judged epochs: polling, corrections, screening. Private to ringwatch."""
