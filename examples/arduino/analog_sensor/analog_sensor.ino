// Streams analogue accelerometers to Pullback, one line for each sample:
//
//     4001236,512,498,577*28
//
// The first number is micros(), which gives Pullback the true rate and shows any loss.
// After the * comes the XOR of the bytes before it, so that a garbled digit is never believed.

const uint32_t BAUD = 115200;     // carries about 380 such lines a second
const uint32_t PERIOD_US = 4000;  // 250 Hz
const uint8_t PINS[] = {A0, A1, A2};

uint32_t due;

void setup() {
  Serial.begin(BAUD);
  Serial.println();  // ends whatever the boot loader printed
  due = micros();
}

void loop() {
  // Differences of unsigned times stay right when micros() wraps round after 71 minutes.
  const uint32_t now = micros();
  if ((int32_t)(now - due) < 0) return;

  // Sample first and print later, so that the channels are as close in time as they can be.
  int counts[sizeof PINS];
  for (uint8_t i = 0; i < sizeof PINS; i++) counts[i] = analogRead(PINS[i]);

  char line[12 + 7 * sizeof PINS + 4];
  int length = snprintf(line, sizeof line, "%lu", (unsigned long)now);
  for (uint8_t i = 0; i < sizeof PINS; i++) {
    length += snprintf(line + length, sizeof line - length, ",%d", counts[i]);
  }
  uint8_t checksum = 0;
  for (int i = 0; i < length; i++) checksum ^= line[i];
  snprintf(line + length, sizeof line - length, "*%02X", checksum);
  Serial.println(line);

  // After a stall, skip the missed samples: a gap is marked, but a burst would bend the time axis.
  due += PERIOD_US * ((now - due) / PERIOD_US + 1);
}
