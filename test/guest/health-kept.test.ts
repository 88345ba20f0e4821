import { testFaults } from "../faults/table.ts";

testFaults("--persist");
