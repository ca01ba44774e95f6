<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="swelling" substanceUnits="item" extentUnits="item">
    <annotation>
      <mlssa xmlns="urn:mlssa:model:1">
        <settings name="swelling" systemSize="100.0" reason="system_size=100 was given." negativeRates="error" container="container"/>
        <signedBoundary/>
        <sized event="dose" species="A"/>
        <home species="A" compartment="cell"/>
        <homeless species="shown"/>
      </mlssa>
    </annotation>
    <listOfCompartments>
      <compartment id="container" spatialDimensions="3" size="1" constant="true"/>
      <compartment id="cell" spatialDimensions="3" size="1" constant="false"/>
      <compartment id="point" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="A" name="drug" compartment="container" initialAmount="100" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="shown" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="A">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><cn>100</cn></apply></math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="shown">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><apply><divide/><apply><divide/><ci>A</ci><cn>100</cn></apply><ci>cell</ci></apply><cn>100</cn></apply></math>
      </assignmentRule>
      <rateRule variable="cell">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
      </rateRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="loss" reversible="false">
        <listOfReactants>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>100</cn><apply><divide/><apply><divide/><ci>A</ci><cn>100</cn></apply><ci>cell</ci></apply></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="dose" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><cn>2</cn><ci>cell</ci></apply></math>
        </trigger>
        <delay>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
        </delay>
        <listOfEventAssignments>
          <eventAssignment variable="A">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>2</cn><cn>100</cn><ci>cell</ci></apply></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
