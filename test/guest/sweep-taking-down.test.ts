import { TAKING_DOWN } from "../sweeps/scenarios.ts";
import { testSweeps } from "../sweeps/tests.ts";

testSweeps(TAKING_DOWN);
