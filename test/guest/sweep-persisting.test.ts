import { PERSISTING } from "../sweeps/scenarios.ts";
import { testSweeps } from "../sweeps/tests.ts";

testSweeps(PERSISTING);
