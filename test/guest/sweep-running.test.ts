import { RUNNING } from "../sweeps/scenarios.ts";
import { testSweeps } from "../sweeps/tests.ts";

testSweeps(RUNNING);
